"""The one way out: number formats, JSON, notebook HTML and stored files."""
