"""Statistics, figures, report and export. They read a store and never solve."""
