version: "2"

run:
  build-tags: [integration, sites, memory, chaos, mutants, bench, lambda, deploy]
  allow-parallel-runners: true

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - bidichk
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - makezero
    - misspell
    - modernize
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard:
      # Within isr, imports point down: front, protocol, fetch, store, policy, route, instance.
      rules:
        protocol:
          files: ["**/isr/internal/protocol/*.go", "!$test"]
          deny:
            - {pkg: github.com/regen/regen/isr/internal/front, desc: imports point down}
            - {pkg: net/http, desc: the protocol knows nothing of HTTP}
        fetch:
          files: ["**/isr/internal/fetch/*.go", "!$test"]
          deny:
            - {pkg: github.com/regen/regen/isr/internal/front, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/protocol, desc: imports point down}
        store:
          files: ["**/isr/internal/store/*.go", "!$test"]
          deny:
            - {pkg: github.com/regen/regen/isr/internal/front, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/protocol, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/fetch, desc: imports point down}
        policy:
          files: ["**/isr/internal/policy/*.go", "!$test"]
          deny:
            - {pkg: github.com/regen/regen/isr/internal/front, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/protocol, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/fetch, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/store, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/instance, desc: policy does no I/O}
            - {pkg: context, desc: policy does no I/O}
            - {pkg: io, desc: policy does no I/O}
            - {pkg: os, desc: policy does no I/O}
            - {pkg: log, desc: policy does no I/O}
            - {pkg: sync, desc: policy does no I/O}
            - {pkg: github.com/aws, desc: policy does no I/O}
        route:
          files: ["**/isr/internal/route/*.go", "!$test"]
          deny:
            - {pkg: github.com/regen/regen/isr/internal/front, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/protocol, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/fetch, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/store, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/policy, desc: imports point down}
        instance:
          files: ["**/isr/internal/instance/*.go", "!$test"]
          deny:
            - {pkg: github.com/regen/regen/isr/internal/front, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/protocol, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/fetch, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/store, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/policy, desc: imports point down}
            - {pkg: github.com/regen/regen/isr/internal/route, desc: imports point down}
    errcheck:
      exclude-functions:
        # A visitor who has hung up can't be told.
        - (net/http.ResponseWriter).Write
    nolintlint:
      require-explanation: true
      require-specific: true
    usetesting:
      # t.Context is already cancelled when clean-up functions run.
      context-background: false
  exclusions:
    presets: [std-error-handling]
    paths: [node_modules]
    rules:
      - path: _test\.go
        linters: [errcheck]
        source: 'io\.(WriteString|Copy)\('
      - path: _test\.go
        linters: [revive]
        text: unused-parameter

formatters:
  enable: [gofmt, goimports]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
