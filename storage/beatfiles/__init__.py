"""Reading beats that people and other programs wrote. docs/annotations.md lists the forms."""
