"""From a recording to controls and stems: tracking, the fit, and masks."""
