"""Users' files: tables of results and designs, and study files."""
