"""One module for each kind of file, behind `capglm.inputs.files`."""
