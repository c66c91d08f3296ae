"""Two assessments of one stock: what differs in their input, and what each difference does to the answer."""
