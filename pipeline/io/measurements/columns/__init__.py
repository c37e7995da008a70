"""What each column of a table of runs holds, judged by its name and its values."""
