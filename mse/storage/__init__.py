"""Output folders and the files in them, written so that no finished work is lost."""
