"""Who is served, on which resources. `interface` says what a scheduler is; `registry` lists all."""
