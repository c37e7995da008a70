"""Readers and writers for the project's files, with one module for each format."""
