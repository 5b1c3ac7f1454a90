"""What tests have shown, as pure functions of frames. Nothing here knows a workspace."""
