"""Self-contained HTML pages, made from stored results alone. Only a whole page imports Matplotlib."""
