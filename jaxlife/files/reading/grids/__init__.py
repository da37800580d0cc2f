"""From a file or a data frame to a table of columns, with no view on their meaning. Private."""
