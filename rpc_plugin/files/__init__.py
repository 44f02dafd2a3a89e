"""Read users' files of circuits, gate tables and operator matrices."""
