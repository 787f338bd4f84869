"""Mathematics that errs outward and knows no plant. docs/soundness.md derives each bound."""
