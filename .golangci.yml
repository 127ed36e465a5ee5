version: "2"

run:
  tests: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errname
    - errorlint
    - gocritic
    - gosec
    - misspell
    - nilerr
    - nolintlint
    - revive
    - rowserrcheck
    - sqlclosecheck
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    gosec:
      excludes:
        # errcheck reports unchecked errors.
        - G104
        # Opening the files that the operator names is these programs' job.
        - G304
        - G703
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Tests and the lab start programs, make up passwords and send bad cookies on purpose.
      - path: (_test\.go|^e2e/|^internal/lab/)
        linters: [gosec]

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/ipasso/ipasso

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
