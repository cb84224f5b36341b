openapi: 3.0.3
info:
  title: regen control API
  version: "1"
  description: |
    Regenerates, purges and warms a site's pages, takes news of its releases, and shows what is stored.

    Every answer has `Cache-Control: no-store`, and every error is an RFC 9457
    problem document. A request with an unknown field or parameter is refused.
    So is a repeated one, and a wrong method gets 405.
    Answers may gain fields, which clients should ignore.

    Each trigger and each refusal is logged with its `route` and `status` and, where they apply,
    its `error`, `page`, `key`, `release` and `webhook`. Tokens, signatures and bodies are not logged.

    Every path also takes Varnish's `PURGE`, `PURGEKEYS` and `BAN`, which OpenAPI
    can't describe: see docs/plugins.md.
  license:
    name: Apache-2.0
servers:
  - url: http://127.0.0.1:8081
    description: Where `regen dev` and `regen serve` listen by default.
security:
  - token: []

paths:
  /healthz:
    get:
      operationId: health
      summary: Say that the process is up
      description: It calls neither AWS nor the origin.
      security: []
      responses:
        "200":
          description: It is up.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Health"}

  /metrics:
    get:
      operationId: getMetrics
      summary: Give this instance's Prometheus metrics
      responses:
        "200":
          description: The metrics.
          content: {text/plain: {schema: {type: string}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "404": {$ref: "#/components/responses/NotFound"}

  /v1/regenerate:
    post:
      operationId: regenerate
      summary: Render a page again, unless it is fresh
      description: >-
        `/a` also stands for `/a/`, and the reverse, if the origin redirects it there; or if that is stored, and the
        request is forced or finds no page of its own. Where only the other is a page, the answer is about that one.
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/RequestID"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/RegenerateRequest"}
      responses:
        "200":
          description: Done.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Result"}
        "202":
          description: SQS has the request, so it ends done or in the dead-letter queue.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Queued"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/KeyReused"}
        "502": {$ref: "#/components/responses/OriginFailed"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/purge:
    post:
      operationId: purge
      summary: Purge paths, prefixes, tags or everything
      security: [{token: []}, {purgeToken: []}]
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/RequestID"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Purge"}
      responses:
        "200":
          description: The purge is durable, and reaches every instance within `purge_lag`.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/PurgeResult"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/KeyReused"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/releases:
    get:
      operationId: getRelease
      summary: Give the current release
      parameters:
        - $ref: "#/components/parameters/Host"
      responses:
        "200":
          description: The release that pages are judged by.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ReleaseInfo"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "503": {$ref: "#/components/responses/StoreFailed"}
    post:
      operationId: announceRelease
      summary: Announce a build of the site
      description: It is safe to repeat, and takes no idempotency key. Each tenant and deploy id has a release of its own.
      security: [{token: []}, {purgeToken: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Release"}
      responses:
        "200":
          description: From `purge_lag` later, pages of any release but `current` are stale, unless they are immutable.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ReleaseResult"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/ledger:
    post:
      operationId: readLedger
      summary: Follow purges, for a cache at the origin
      description: It changes nothing, and always reads the table. With one call in flight at a time, first forget the marks that `changed` or `all` void, and then keep the new ones.
      security: [{token: []}, {purgeToken: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/LedgerQuery"}
      responses:
        "200":
          description: The ledger's head, and the marks that were asked for.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Ledger"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/warm:
    post:
      operationId: warm
      summary: Queue many pages
      description: A bad path is refused alone. If every path is, the answer is the first one's error.
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/RequestID"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/WarmRequest"}
      responses:
        "202":
          description: At least one page is on the queue.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Batch"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/KeyReused"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/webhooks/{name}:
    post:
      operationId: deliverWebhook
      summary: Purge what a signed delivery names
      description: The webhook's own signature or secret takes the place of the token. Its name and the delivery's id make the idempotency key, so a delivery with no id purges every time. One that gives no target succeeds. One that gives over 1,000, or no single host, gets 400. If the second purge can't be queued, the answer is 503, though the first was made.
      security: []
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}, description: Its name in the settings file.}
      requestBody:
        content:
          "*/*": {}
      responses:
        "202":
          description: The purge, if there was anything to purge, is durable, and any regenerations are on the queue.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Receipt"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/NotFound"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/KeyReused"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /service/{id}:
    get:
      operationId: fastlyService
      summary: Answer the test that Fastly's WordPress plugin makes before it purges
      security: [{token: []}, {purgeToken: []}, {fastlyKey: []}, {purgeHeader: []}, {basic: []}]
      parameters:
        - $ref: "#/components/parameters/Service"
      responses:
        "200":
          description: The token is good.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/FastlyService"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}

  /service/{id}/purge:
    post:
      operationId: fastlyPurgeKeys
      summary: Purge tags, as at Fastly
      security: [{token: []}, {purgeToken: []}, {fastlyKey: []}, {purgeHeader: []}, {basic: []}]
      parameters:
        - $ref: "#/components/parameters/Service"
        - {name: Surrogate-Key, in: header, schema: {type: string}, description: "The tags, with spaces between them. Without it, the body has them."}
        - $ref: "#/components/parameters/FastlySoftPurge"
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/FastlyKeys"}
      responses:
        "200":
          description: The purge is durable.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/FastlyIDs"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /service/{id}/purge/{key}:
    post:
      operationId: fastlyPurgeKey
      summary: Purge one tag, as at Fastly
      security: [{token: []}, {purgeToken: []}, {fastlyKey: []}, {purgeHeader: []}, {basic: []}]
      parameters:
        - $ref: "#/components/parameters/Service"
        - $ref: "#/components/parameters/Key"
        - $ref: "#/components/parameters/FastlySoftPurge"
      responses:
        "200":
          description: The purge is durable.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/FastlyStatus"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /service/{id}/purge_all:
    post:
      operationId: fastlyPurgeAll
      summary: Purge everything, as at Fastly
      security: [{token: []}, {purgeToken: []}, {fastlyKey: []}, {purgeHeader: []}, {basic: []}]
      parameters:
        - $ref: "#/components/parameters/Service"
        - $ref: "#/components/parameters/FastlySoftPurge"
      responses:
        "200":
          description: The purge is durable.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/FastlyStatus"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /purge/{url}:
    post:
      operationId: fastlyPurgeURL
      summary: Purge one path, as at Fastly
      security: [{token: []}, {purgeToken: []}, {fastlyKey: []}, {purgeHeader: []}, {basic: []}]
      parameters:
        - {name: url, in: path, required: true, schema: {type: string}, description: "A host and a path, with or without a scheme. Its slashes need no escape."}
        - $ref: "#/components/parameters/FastlySoftPurge"
      responses:
        "200":
          description: The purge is durable.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/FastlyStatus"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/pages:
    get:
      operationId: getPages
      summary: List stored pages, or explain one
      parameters:
        - {name: path, in: query, schema: {type: string}, description: The page to explain. Only `host` may go with it.}
        - $ref: "#/components/parameters/Host"
        - {name: prefix, in: query, schema: {type: string}, description: List only the URLs that start with this.}
        - {name: deploy_id, in: query, allowEmptyValue: true, schema: {type: string}, description: List this deploy's pages. Empty is the deploy with no id.}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: cursor, in: query, schema: {type: string}, description: From the answer before.}
      responses:
        "200":
          description: A PageDetail if `path` is given, and a PageList if not.
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/PageList"
                  - $ref: "#/components/schemas/PageDetail"
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/requests/{key}:
    get:
      operationId: getRequest
      summary: Follow a regeneration or a purge by its idempotency key
      parameters:
        - $ref: "#/components/parameters/Key"
        - $ref: "#/components/parameters/Host"
      responses:
        "200":
          description: How far it has come.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/RequestInfo"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/stats:
    get:
      operationId: getStats
      summary: Count what the whole fleet has done
      parameters:
        - {name: window, in: query, schema: {type: string, default: 24h}, description: "How far back to look, from `1m` to `7d`, written as a duration in the settings is."}
      responses:
        "200":
          description: >-
            Other instances' counts are up to a minute behind. The figures are approximate: a write whose reply is lost
            counts twice, and an instance that is killed, or that Lambda retires, loses up to a minute of its counts.
            The table keeps them for 8 days.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Stats"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/sitemap:
    get:
      operationId: getSitemap
      summary: List the pages of a sitemap on the origin
      description: Index files, redirects and gzip are followed. Whatever hosts they name, only the origin is asked.
      parameters:
        - {name: path, in: query, schema: {type: string, default: /sitemap.xml}, description: A path or a full URL.}
        - {name: host, in: query, schema: {type: string}, description: The public host to tell the origin of. By default it is that of `path`.}
      responses:
        "200":
          description: Each page, once.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Sitemap"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "502": {$ref: "#/components/responses/OriginFailed"}

  /v1/doctor:
    get:
      operationId: diagnose
      summary: Check what regen depends on, what the site needs, and whether a page can be stored
      parameters:
        - {name: path, in: query, schema: {type: string}, description: "The page to examine, anonymously and without storing it. Without one, the site is examined at / and there is no `page`."}
        - $ref: "#/components/parameters/Host"
      responses:
        "200":
          description: What was found, good or bad.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Diagnosis"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}

  /v1/idempotency/check:
    post:
      operationId: checkRecord
      summary: Look for an idempotency record, without running anything
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/RecordQuery"}
      responses:
        "200":
          description: The record, if there is one.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/RecordAnswer"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Ambiguous"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/KeyReused"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/idempotency/settle:
    post:
      operationId: settleRecord
      summary: Give an outcome to an at-most-once run that left none
      description: A worker that was only paused may still have its effect, so stop it first.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Settlement"}
      responses:
        "200":
          description: A retry now gets that outcome, or runs if there was no effect.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Settled"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409":
          description: The record is running or has an outcome, or several records have that key. Nothing was changed.
          content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/KeyReused"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/idempotency/stats:
    get:
      operationId: getRecordStats
      summary: Sum up the idempotency records
      description: It reads every record, so do not poll it.
      responses:
        "200":
          description: The sums.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/RecordStats"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/idempotency/keys/{key}:
    delete:
      operationId: deleteRecord
      summary: Delete one idempotency record, so that its work runs again
      description: The key is a record's id or a caller's own key. An at-most-once run that has no outcome gets 409, and has to be settled.
      parameters:
        - $ref: "#/components/parameters/Key"
      responses:
        "200": {$ref: "#/components/responses/Deleted"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Ambiguous"}
        "503": {$ref: "#/components/responses/StoreFailed"}

  /v1/idempotency/evict:
    post:
      operationId: evictRecords
      summary: Delete the idempotency records that were never replayed, or all
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Eviction"}
      responses:
        "200": {$ref: "#/components/responses/Deleted"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Shut"}
        "404": {$ref: "#/components/responses/NotFound"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/StoreFailed"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: The value of REGEN_ADMIN_TOKEN.}
    purgeToken: {type: http, scheme: bearer, description: "The value of REGEN_PURGE_TOKEN, which a site may hold."}
    fastlyKey: {type: apiKey, in: header, name: Fastly-Key, description: Either token.}
    purgeHeader: {type: apiKey, in: header, name: X-Purge-Token, description: Either token.}
    basic: {type: http, scheme: basic, description: "Any user, with either token as the password."}

  parameters:
    IdempotencyKey:
      {name: Idempotency-Key, in: header, allowEmptyValue: true, schema: {$ref: "#/components/schemas/Key"}}
    RequestID:
      {name: X-Request-Id, in: header, schema: {$ref: "#/components/schemas/Key"}, description: "The idempotency key, if there is no other."}
    Key:
      {name: key, in: path, required: true, schema: {type: string}}
    Service:
      {name: id, in: path, required: true, schema: {type: string}, description: Any text. It chooses nothing.}
    FastlySoftPurge:
      {name: Fastly-Soft-Purge, in: header, schema: {type: string}, description: "With any value, the purge is soft."}
    Host:
      {name: host, in: query, schema: {$ref: "#/components/schemas/Host"}}

  responses:
    Deleted:
      description: How many records are gone.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Deleted"}
    Invalid:
      description: The request is malformed, empty or past a limit. Nothing was changed.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unauthorized:
      description: The token or signature is missing, wrong or too old. Nothing was changed.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Shut:
      description: regen was started without a token for this route, or the purge token was sent where the admin token is needed.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    NotFound:
      description: There is no such thing, or it has expired.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Ambiguous:
      description: Several callers or steps use that key. Name a record by its id.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    TooLarge:
      description: The body is over 1 MiB. Nothing was changed.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    KeyReused:
      description: The idempotency key was first used with other inputs. Nothing ran.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    OriginFailed:
      description: The origin failed. Any stored page is kept.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    StoreFailed:
      description: A call to AWS failed. The request is safe to repeat.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}

  schemas:
    Key:
      type: string
      maxLength: 512
      description: An idempotency key. For 7 days, a repeat gets the recorded result, and other inputs are refused. Each tenant and deploy id has its own keys.
    Host:
      type: string
      description: The tenant, where `hosts` is set, and otherwise ignored. A full URL brings its own. With several hosts, a request that names none gets 400.
    Path:
      type: string
      description: A path, with any query, or a full URL, with or without its scheme. At most 8 KiB.
    Explanation:
      type: string
      description: The `reason`, which is a token, in sentences for people.
    Time: {type: string, format: date-time}

    Problem:
      type: object
      required: [title, status, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        detail: {type: string, description: "The cause, and what to do."}
        msg: {type: string, description: "The same, for a request that has Fastly-Key."}
    Health:
      type: object
      required: [status]
      properties:
        status: {type: string, enum: [ok]}

    RegenerateRequest:
      type: object
      additionalProperties: false
      required: [path]
      properties:
        path: {$ref: "#/components/schemas/Path"}
        host: {$ref: "#/components/schemas/Host"}
        force: {type: boolean, description: "Render it even if it is fresh, with a render that begins after this request. The path is soft-purged first."}
        browser: {type: boolean, description: "Ask with the Accept headers of browsers, for pages that vary on it."}
        async: {type: boolean, description: Queue the request and answer 202.}
        idempotency_key: {$ref: "#/components/schemas/Key"}
    Result:
      type: object
      required: [outcome]
      properties:
        outcome: {type: string, enum: [fresh, regenerated, replayed, uncacheable]}
        s3_key: {type: string}
        etag: {type: string}
        status: {type: integer, description: "Of the origin's reply. A 404 can be a stored page."}
        reason: {type: string, description: Why the origin's reply was not stored.}
        explanation: {$ref: "#/components/schemas/Explanation"}
        path: {type: string, description: "The page's, if it differs from the request's by a final slash."}
    Queued:
      type: object
      required: [outcome, idempotency_key]
      properties:
        outcome: {type: string, enum: [queued, in_progress]}
        idempotency_key: {type: string, description: "The caller's key, or one that regen made."}

    Purge:
      type: object
      additionalProperties: false
      description: It names from 1 to 1,000 targets.
      properties:
        paths: {type: array, items: {$ref: "#/components/schemas/Path"}, description: Each with all its queries and variants.}
        prefixes: {type: array, items: {$ref: "#/components/schemas/Path"}, description: "Whole segments: /blog does not purge /blogger."}
        tags: {type: array, items: {type: string}}
        all: {type: boolean}
        soft: {type: boolean, description: "Let the pages be served stale while they regenerate, unless they say must-revalidate."}
        host: {$ref: "#/components/schemas/Host"}
        idempotency_key: {$ref: "#/components/schemas/Key"}
    PurgeResult:
      type: object
      required: [number, targets, replayed]
      properties:
        number: {type: integer, format: int64, description: The purge's number in the ledger.}
        targets: {type: integer, description: "Not pages, which a purge never counts."}
        replayed: {type: boolean, description: "The key was seen before, so nothing was purged this time."}

    FastlyService:
      type: object
      required: [id, name]
      properties:
        id: {type: string}
        name: {type: string}
    FastlyKeys:
      type: object
      required: [surrogate_keys]
      properties:
        surrogate_keys: {type: array, minItems: 1, maxItems: 1000, items: {type: string}}
    FastlyStatus:
      type: object
      required: [status, id]
      properties:
        status: {type: string, enum: [ok]}
        id: {type: string, description: The purge's number in the ledger.}
    FastlyIDs:
      type: object
      description: That number, under each tag.
      additionalProperties: {type: string}

    Release:
      type: object
      additionalProperties: false
      required: [id]
      properties:
        id: {type: string, pattern: "^[!-~]{1,128}$", description: "If the origin sends Regen-Release, the same id."}
        assets: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Path"}, description: "The build's files, to be stored ahead of need."}
        if_new: {type: boolean, description: "For an instance that has started, which may be an old one. An id that was current before then has to prove itself in the origin's replies, ten in a row over a minute; announcing it prompts one such request in 10 s."}
        host: {$ref: "#/components/schemas/Host"}
    ReleaseInfo:
      type: object
      required: [current, announced]
      properties:
        current: {type: string, description: Empty if the site has had no release.}
        since: {$ref: "#/components/schemas/Time"}
        announced: {type: boolean, description: "It was named to this API, and not only seen at the origin."}
    ReleaseResult:
      type: object
      allOf:
        - $ref: "#/components/schemas/ReleaseInfo"
      required: [changed, missing_assets]
      properties:
        changed: {type: boolean, description: This call made it current.}
        missing_assets: {type: integer, description: "How many were not stored, and have been queued. An old instance may answer for a new asset, so announce them again until there are none: every 10 s, and less often after a few minutes, as one that the origin lacks stays missing."}

    LedgerQuery:
      type: object
      additionalProperties: false
      description: It has at most 1,000 names.
      properties:
        cursor: {type: string, description: From the answer before.}
        paths: {type: array, items: {$ref: "#/components/schemas/Path"}}
        tags: {type: array, items: {type: string}}
        host: {$ref: "#/components/schemas/Host"}
    Ledger:
      type: object
      required: [number, floor, cursor, changed, all, reset, lag_seconds, paths, tags]
      properties:
        number: {type: integer, format: int64, description: Of the last purge issued. Work that begins after this answer may be dated with it.}
        floor: {type: integer, format: int64, description: "Usually 0. Otherwise a purge that has not said what it names: trust nothing dated below it. It may fall again."}
        cursor: {type: string}
        changed: {type: array, items: {type: string}, description: The targets whose marks may have risen since the query's cursor.}
        all: {type: boolean, description: "Forget every mark: there was no cursor, or too much has happened."}
        reset: {type: boolean, description: "The cursor was another ledger's, as after a restart of `regen dev`. Forget your entries' dates too."}
        lag_seconds: {type: number, description: "How long this answer may be relied on, from when it was asked for. It is `purge_lag`. At 0, ask each time."}
        paths: {type: array, items: {$ref: "#/components/schemas/Mark"}, description: In the query's order.}
        tags: {type: array, items: {$ref: "#/components/schemas/Mark"}, description: In the query's order.}
    Mark:
      type: object
      description: The numbers of the latest purges that took in a name, or 0. They apply to what is dated below them, and last 37 days. A path's include those of its prefixes and of `all`.
      required: [targets, soft, hard]
      properties:
        targets: {type: array, items: {type: string}, description: Opaque ids. Any of them in a later `changed` voids this mark.}
        soft: {type: integer, format: int64}
        hard: {type: integer, format: int64}

    WarmRequest:
      type: object
      additionalProperties: false
      required: [paths]
      properties:
        paths: {type: array, minItems: 1, maxItems: 1000, items: {$ref: "#/components/schemas/Path"}}
        host: {$ref: "#/components/schemas/Host"}
        force: {type: boolean, description: Render fresh pages too.}
        browser: {type: boolean, description: "Ask with the Accept headers of browsers, for pages that vary on it."}
        idempotency_key: {$ref: "#/components/schemas/Key"}
    Batch:
      type: object
      required: [queued, refused]
      properties:
        queued: {type: array, items: {$ref: "#/components/schemas/QueuedPage"}}
        refused: {type: array, items: {$ref: "#/components/schemas/RefusedPage"}}
    QueuedPage:
      type: object
      required: [path, idempotency_key]
      properties:
        path: {type: string}
        idempotency_key: {type: string, description: "Derived from the trigger's key and the path, or made by regen."}
    RefusedPage:
      type: object
      required: [path, detail]
      properties:
        path: {type: string}
        detail: {type: string}
    Receipt:
      type: object
      required: [queued, refused]
      properties:
        purge: {$ref: "#/components/schemas/PurgeResult"}
        queued: {type: array, items: {$ref: "#/components/schemas/QueuedPage"}}
        refused: {type: array, items: {$ref: "#/components/schemas/RefusedPage"}}
        again_seconds: {type: number, description: How much later the purge and any regenerations are repeated.}
        skipped: {type: array, items: {type: string}, description: Why some of the webhook's templates gave no target.}
    Sitemap:
      type: object
      required: [pages]
      properties:
        pages: {type: array, items: {$ref: "#/components/schemas/SitemapPage"}}
        skipped: {type: array, items: {$ref: "#/components/schemas/SkippedFile"}}
    SkippedFile:
      type: object
      description: A file of an index, or some rows of a file, that gave no page.
      required: [path, detail, failed]
      properties:
        path: {type: string}
        detail: {type: string}
        failed: {type: boolean, description: "It could not be read, so pages may be missing."}
    SitemapPage:
      type: object
      required: [path]
      properties:
        host: {type: string}
        path: {type: string}

    PageList:
      type: object
      required: [pages]
      properties:
        pages: {type: array, items: {$ref: "#/components/schemas/PageInfo"}, description: In the order of their URLs. A new page may take a moment to be listed.}
        cursor: {type: string, description: "While there is one there may be more pages, even after an empty list."}
        current_release: {type: string, description: If the site has had a release.}
    PageInfo:
      type: object
      required: [url, state]
      properties:
        url: {type: string, description: "The path and query, percent-encoded."}
        host: {type: string}
        variant: {type: string, description: "The request headers that select it, as a query string."}
        state: {type: string, enum: [fresh, stale, fallback, missing, pass]}
        reason: {type: string, description: "Why it is not fresh, such as `past-lifetime`, `purged` or `old-release`."}
        status: {type: integer}
        release: {type: string, description: "The one that it belongs to. An immutable file has none, nor has a page of an earlier release whose reply gave no id."}
        generation: {type: string}
        generated_at: {$ref: "#/components/schemas/Time"}
        age_seconds: {type: number}
        lifetime_seconds: {type: number}
        render_seconds: {type: number}
        tags: {type: array, items: {type: string}}
        vary: {type: array, items: {type: string}}
        etag: {type: string}
        s3_key: {type: string}
        size: {type: integer, format: int64, description: "In S3, of all its encodings."}
        last_error: {type: string, description: Of the renders that have failed to replace it.}
        failures: {type: integer}
        retry_at: {$ref: "#/components/schemas/Time"}
    PageDetail:
      type: object
      allOf:
        - $ref: "#/components/schemas/PageInfo"
      properties:
        current_release: {type: string, description: If the site has had a release.}
        rule: {type: string, description: The pattern of the route rule that it falls under.}
        explanation: {$ref: "#/components/schemas/Explanation"}
        lease_expires_at: {type: string, format: date-time, description: Only while a worker holds the lease.}
        variants: {type: array, items: {$ref: "#/components/schemas/PageInfo"}}
        requests: {type: array, items: {$ref: "#/components/schemas/RequestInfo"}, description: "The latest, newest first."}
    RequestInfo:
      type: object
      required: [key, status, attempts]
      properties:
        key: {type: string}
        url: {type: string, description: A purge has none.}
        status: {type: string, enum: [QUEUED, STARTED, COMPLETED, FAILED]}
        attempts: {type: integer}
        started_at: {$ref: "#/components/schemas/Time"}
        finished_at: {$ref: "#/components/schemas/Time"}
        outcome: {type: string, enum: [fresh, regenerated, uncacheable, purged]}
        s3_key: {type: string}
        etag: {type: string}
        error: {type: string}

    Verdict:
      type: object
      required: [url, storable]
      properties:
        url: {type: string}
        rule: {type: string}
        storable: {type: boolean}
        reason: {type: string, description: Why not.}
        status: {type: integer}
        cache_control: {type: string}
        lifetime_seconds: {type: number}
        stale_seconds: {type: number}
        tags: {type: array, items: {type: string}}
        vary: {type: array, items: {type: string}}
    Diagnosis:
      type: object
      required: [checks]
      properties:
        checks: {type: array, items: {$ref: "#/components/schemas/Check"}}
        framework: {type: string, description: "What the site is built with, if that was recognised."}
        settings: {type: string, description: "YAML for regen.yaml: the settings that the site needs and does not have."}
        advice: {type: array, items: {type: string}, description: What to do that is no setting of regen's.}
        page: {$ref: "#/components/schemas/Verdict"}
        explanation: {$ref: "#/components/schemas/Explanation"}
    Check:
      type: object
      required: [name, ok, detail]
      properties:
        name: {type: string}
        ok: {type: boolean}
        detail: {type: string}

    Stats:
      type: object
      required: [from, to, totals, hit_rate, series, step_seconds]
      properties:
        from: {$ref: "#/components/schemas/Time"}
        to: {$ref: "#/components/schemas/Time"}
        totals: {$ref: "#/components/schemas/Counts"}
        hit_rate: {type: number, minimum: 0, maximum: 1, description: (hits + stale) / (hits + stale + misses)}
        series: {type: array, items: {$ref: "#/components/schemas/Counts"}, description: "One for each step, oldest first."}
        step_seconds: {type: integer}
        queue: {$ref: "#/components/schemas/Queue"}
    Counts:
      type: object
      required: [hits, stale, misses, bypasses, renders, render_failures, store_errors, purges, render_seconds, saved_seconds]
      properties:
        time: {type: string, format: date-time, description: "In a series, when the step starts."}
        hits: {type: integer, format: int64}
        stale: {type: integer, format: int64}
        misses: {type: integer, format: int64}
        bypasses: {type: integer, format: int64}
        renders: {type: integer, format: int64, description: Renders that the origin answered.}
        render_failures: {type: integer, format: int64}
        store_errors: {type: integer, format: int64}
        purges: {type: integer, format: int64}
        render_seconds: {type: number}
        saved_seconds: {type: number, description: "The render time of each page that was served from the store, summed."}
    Queue:
      type: object
      required: [waiting, in_flight, dead_letters]
      properties:
        waiting: {type: integer}
        in_flight: {type: integer}
        dead_letters: {type: integer}
        error: {type: string, description: "Why some of the numbers could not be read, and so are 0."}

    RecordQuery:
      type: object
      additionalProperties: false
      description: A key alone, which is a record's id or a caller's own key, bare or quoted; a request; or the parts of a call.
      properties:
        key: {type: string}
        scope: {type: string}
        name: {type: string}
        version: {type: string}
        params: {nullable: true}
        request: {$ref: "#/components/schemas/RecordRequest"}
    RecordRequest:
      type: object
      additionalProperties: false
      description: A request to a route that is keyed by content. With no scope, it is looked for among all callers.
      required: [method, url]
      properties:
        method: {type: string}
        url: {type: string, description: The path and the query.}
        content_type: {type: string, description: "By default application/json for a JSON body, and else none."}
        body: {type: string}
        body_base64: {type: string, format: byte, description: In place of body.}
    Settlement:
      type: object
      additionalProperties: false
      description: The record, named as in a RecordQuery, and what its run did.
      required: [outcome]
      properties:
        key: {type: string}
        scope: {type: string}
        name: {type: string}
        version: {type: string}
        params: {nullable: true}
        request: {$ref: "#/components/schemas/RecordRequest"}
        run_id: {type: string, description: "The run that is meant; another gets 409. Required with no_effect."}
        outcome: {type: string, enum: [succeeded, failed, no_effect]}
        reply: {$ref: "#/components/schemas/SettledReply"}
        result: {nullable: true, description: "What a Go call's work would have returned."}
        error: {type: string, description: The message of a failure.}
    SettledReply:
      type: object
      additionalProperties: false
      description: What the retry of an HTTP request gets. After a failure with no reply, it gets 424.
      required: [status]
      properties:
        status: {type: integer, minimum: 200, maximum: 599, description: "Under 400 for a success, and else a failure."}
        header:
          type: object
          description: A JSON body is application/json by default. Set-Cookie, Date and the connection's own headers are dropped.
          additionalProperties: {oneOf: [{type: string}, {type: array, items: {type: string}}]}
        body: {type: string}
        body_base64: {type: string, format: byte, description: In place of body.}
    Settled:
      type: object
      required: [id, outcome]
      properties:
        id: {type: string}
        outcome: {type: string, enum: [succeeded, failed, no_effect]}
    RecordAnswer:
      type: object
      required: [found]
      properties:
        found: {type: boolean}
        record: {$ref: "#/components/schemas/Record"}
        result: {nullable: true}
        input: {nullable: true, description: Only if the guard keeps inputs for audit.}
    Record:
      type: object
      required: [id, input_hash, run_id, state, started_at, size, hits]
      properties:
        id: {type: string}
        key: {type: string}
        name: {type: string}
        input_hash: {type: string}
        run_id: {type: string}
        state: {type: string, enum: [running, completed, failed, unknown]}
        compared_hash: {type: string}
        started_at: {$ref: "#/components/schemas/Time"}
        ended_at: {$ref: "#/components/schemas/Time"}
        deadline: {$ref: "#/components/schemas/Time"}
        expires_at: {$ref: "#/components/schemas/Time"}
        keep_replayed: {type: boolean}
        wrote: {type: boolean, description: The work's own table writes were made with this outcome.}
        lifetime_ns: {type: integer, format: int64, description: How long an unknown outcome will be replayed once it is settled.}
        labels: {type: object, additionalProperties: {type: string}, description: "Such as model, and with audit prompt."}
        error: {type: string}
        size: {type: integer, format: int64}
        cost: {type: number}
        hits: {type: integer, format: int64}
        last_hit: {$ref: "#/components/schemas/Time"}
        daily_hits: {type: object, additionalProperties: {type: integer}, description: Replays by UTC date.}
    RecordStats:
      type: object
      required: [entries, running, completed, failed, bytes, hits, hits_7d, runs_7d, hit_rate_7d, seconds_saved, cost_saved, top]
      properties:
        entries: {type: integer}
        running: {type: integer}
        completed: {type: integer}
        failed: {type: integer}
        unknown: {type: integer}
        bytes: {type: integer, format: int64}
        hits: {type: integer, format: int64}
        hits_7d: {type: integer, format: int64}
        runs_7d: {type: integer, format: int64}
        hit_rate_7d: {type: number}
        seconds_saved: {type: number}
        cost_saved: {type: number}
        top: {type: array, items: {$ref: "#/components/schemas/Record"}, description: The ten most replayed.}
        unsettled: {type: array, items: {$ref: "#/components/schemas/Record"}, description: "Up to 100 with an unknown outcome, oldest first."}
        lifetimes: {$ref: "#/components/schemas/Lifetimes"}
    Lifetimes:
      type: object
      description: How long outcomes are replayed. A route or a call may overrule the first three.
      required: [success_seconds, failure_seconds, keep_replayed, stored]
      properties:
        success_seconds: {type: number}
        failure_seconds: {type: number}
        keep_replayed: {type: boolean}
        stored: {type: object, additionalProperties: {type: integer}, description: "The outcomes by lifetime, such as 168h0m0s, or kept for no expiry."}
    Eviction:
      type: object
      additionalProperties: false
      properties:
        unused_days: {type: number, minimum: 0, description: "Delete records this old that were never replayed: 90 by default."}
        all: {type: boolean}
    Deleted:
      type: object
      required: [deleted]
      properties:
        deleted: {type: integer}
