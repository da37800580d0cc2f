"""What every layer needs: errors, arrays, threads, compiling and tables. Private."""
