"""One reader for each format. All give `contents`, read no more than is asked for, and unpickle nothing."""
