"""The results folder: its lock, the finished work inside it, and the files that users read."""
