"""What people read: results in words, on the terminal, and in the HTML report with its charts."""
