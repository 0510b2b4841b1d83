"""The kinds of excerpt. `catalogue.KINDS` lists them."""
