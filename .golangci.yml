version: "2"

run:
  tests: true
  allow-serial-runners: true

linters:
  default: standard
  enable:
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
  settings:
    errcheck:
      exclude-functions: # It has checked the error that it returns.
        - (*github.com/hybridproxy/hybridproxy/conformance/internal/rig.Conn).Fails
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - comments # A name that explains itself needs none.
      - std-error-handling

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
