"""R's saved objects and literals, read as data: nothing in them is ever run."""
