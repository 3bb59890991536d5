"""Files that hold several arrays, sheets or groups. Each reader lists their parts and loads none yet."""
