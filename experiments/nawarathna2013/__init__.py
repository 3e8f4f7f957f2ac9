"""Nawarathna & Choudhary (2013): agreement when the error variances change with the magnitude."""
