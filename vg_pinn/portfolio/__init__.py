"""From what a user asks of a book, by flags or by keywords, to the jobs and the reports."""
