"""The estimators that MF-AIUQ is compared with."""
