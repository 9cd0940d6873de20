"""The HTTPS proxy of one run, which catches the model requests that no variable reaches."""
