"""The one reader of tables: CSV in any encoding and separator, Markdown and Excel."""
