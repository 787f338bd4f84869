"""The paper's observer on z = T x, which exists for every detectable plant."""
