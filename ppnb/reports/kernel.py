"""The program that a notebook's cells run in when ppnb starts it."""

if __name__ == "__main__":
    # Imported before the kernel exists, tqdm draws its bars as text, which can be passed on to a terminal.
    import tqdm.auto  # noqa: F401
    from ipykernel.kernelapp import launch_new_instance

    launch_new_instance()
