"""The table reader: CSV in any encoding and with any separator, Markdown and Excel."""
