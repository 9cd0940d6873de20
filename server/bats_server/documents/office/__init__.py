"""Formats that are XML in a ZIP file: Word, Excel, PowerPoint and EPUB."""
