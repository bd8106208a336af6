"""The validated campaign file and its grid."""
