"""The one ask/tell loop and its exchangeable parts."""
