"""The run folder: its rows, its checkpoint, and how it is read and written."""
