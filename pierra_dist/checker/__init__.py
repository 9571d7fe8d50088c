"""An independent check of a certificate. It shares no code with the solver; docs/certificates.md gives the argument."""
