"""The hopscotch layout: a CSR that takes updates in place."""
