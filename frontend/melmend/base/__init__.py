"""What every room needs: errors, typed options, text files, atomic writes and compiled loops."""
