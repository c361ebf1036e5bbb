version: v2
lint:
  use:
    - STANDARD
  # Direction has aliases, for clients that take an enum's name as text.
  except:
    - ENUM_NO_ALLOW_ALIAS
    - ENUM_VALUE_PREFIX
    - ENUM_VALUE_UPPER_SNAKE_CASE
breaking:
  use:
    - FILE
