"""Choudhary & Ng (2006): simultaneous tolerance bands for differences that vary with level."""
