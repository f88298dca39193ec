"""What a run says of its reference points, and why they may differ from ours."""
