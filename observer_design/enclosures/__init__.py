"""Mathematics that errs outward and knows no plant. docs/soundness/ derives each bound."""
