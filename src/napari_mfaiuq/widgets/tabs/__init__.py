"""The workbench's tabs that do something with a result. Each says what to show as a `View`."""
