version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocognit
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilnesserr
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      rules:
        only-fs-knows-fuse:
          files: ["!**/fs/**", "!**/integration/**"]
          deny:
            - pkg: github.com/hanwen/go-fuse
              desc: only fs knows FUSE
        predictors-are-pure:
          files: ["**/predict/**", "!$test"]
          deny:
            - pkg: github.com/prefetchfs/prefetchfs/pool
              desc: predictors see the pool only through predict.World
            - pkg: github.com/prefetchfs/prefetchfs/prefetch
              desc: imports point down
    errcheck:
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    errorlint:
      comparison: false # system calls return bare errnos
    gocognit:
      min-complexity: 25
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # Methods that implement an interface are documented by the interface.
      - linters: [revive]
        text: "exported method .* should have comment"
      # The sections of the stats are named for their fields: PrefetchStats, PoolStats.
      - linters: [revive]
        text: "Stats by other packages, and that stutters"

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/prefetchfs/prefetchfs]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
