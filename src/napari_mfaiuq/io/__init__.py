"""Where release 0.1 kept `stack`, which the scripts that it copied may import."""
