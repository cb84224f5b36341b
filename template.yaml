AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: regen - incremental static regeneration in front of any HTTP origin

Metadata:
  AWS::CloudFormation::Interface:
    ParameterGroups:
      - Label: {default: Site}
        Parameters: [Origin, Settings, ReleasePath, DeployId, RenderTimeout, InvokeMode, ServeConcurrency, SecretsArn, SecretsRevision, CheckDeploys]
      - Label: {default: A private origin}
        Parameters: [OriginFunctionArn, OriginApiArn, SubnetIds, SecurityGroupIds]
      - Label: {default: CloudFront}
        Parameters: [Cdn, DomainNames, CertificateArn, CdnKeyHeaders, CdnIgnoredCookies, CdnAssetCookies, WebAclArn]
      - Label: {default: Queue}
        Parameters: [QueueType, WorkerConcurrency, QueueSenderRoles, QueueSenderSources]
      - Label: {default: Monitoring}
        Parameters: [AlarmTopicArn, LogRetentionDays, RequestLog]

Parameters:
  Origin:
    Type: String
    Description: The URL of the site behind regen, such as https://origin.example.com
    AllowedPattern: https?://[^\s/]+(/\S*)?
    ConstraintDescription: must be a URL that starts with https:// or http://
  Settings:
    Type: String
    Default: (unchanged)
    Description: The text of regen.yaml, as it is or as gzip in base64. The default keeps the deployed one. With "", the file built into the functions, if any.
  ReleasePath:
    Type: String
    Default: ""
    Description: A file at the origin that changes with each build, such as /_app/version.json. A new body makes every page stale. It takes precedence over release_path.
    AllowedPattern: (/([^/\s*#][^\s*#]*)?)?
    ConstraintDescription: must be a path that starts with one slash, with no space, * or fragment
  DeployId:
    Type: String
    Default: (unchanged)
    Description: Part of every page's key. A new one starts the site with no stored pages. The default keeps the deployed one, at first none.
    AllowedPattern: \(unchanged\)|[A-Za-z0-9._-]{0,128}
    ConstraintDescription: must be at most 128 letters, digits, dots, dashes and underscores
  RenderTimeout:
    Type: String
    Default: "30"
    AllowedValues: ["10", "30", "50"]
    Description: Seconds that one render may take. The other timeouts follow from it.
  InvokeMode:
    Type: String
    Default: auto
    AllowedValues: [auto, RESPONSE_STREAM, BUFFERED]
    Description: How the serve function's URL answers. A buffered response is at most 6 MB. With auto it streams, unless it is behind CloudFront. Nothing streams in a VPC.
  # As a Number, LocalStack would find this unequal to "0"; and with 0 reserved, a function can't run.
  ServeConcurrency:
    Type: String
    Default: "0"
    AllowedPattern: 0|[1-9][0-9]*
    ConstraintDescription: must be a whole number
    Description: Instances reserved for the serve function, and the most that it may have; or 0 to share the account's
  SecretsArn:
    Type: String
    Default: ""
    Description: A secret of yours, holding a JSON object with the variables that regen.yaml uses. It must use the default key, as the roles have no KMS permissions.
    AllowedPattern: (arn:[a-z-]+:secretsmanager:.+-[A-Za-z0-9]{6})?
    ConstraintDescription: must be a secret's full ARN
  SecretsRevision:
    Type: String
    Default: "1"
    Description: Change it after changing a secret, so that the functions and CloudFront read it again.
    AllowedPattern: "[A-Za-z0-9._-]{1,32}"
  CheckDeploys:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: Try the settings before a deploy changes the functions. Turn it off only where custom resources don't run, as on LocalStack.

  OriginFunctionArn:
    Type: String
    Default: ""
    Description: The function whose URL, under IAM, is the origin. regen may then invoke it, and signs its requests.
    AllowedPattern: (arn:[a-z-]+:lambda:[a-z0-9-]+:\d{12}:function:[\w.-]+(:[\w-]+)?)?
    ConstraintDescription: must be the ARN of a Lambda function, or of its alias
  OriginApiArn:
    Type: String
    Default: ""
    Description: The same for an API Gateway under IAM, as arn:aws:execute-api:REGION:ACCOUNT:API/STAGE/*
    AllowedPattern: (arn:[a-z-]+:execute-api:[a-z0-9-]+:\d{12}:[\w-]+/\S*\*)?
    ConstraintDescription: must be an ARN such as arn:aws:execute-api:REGION:ACCOUNT:API/STAGE/*
  SubnetIds:
    Type: String
    Default: ""
    Description: Subnets from which to reach an origin in a VPC, separated by commas. They need a NAT gateway or VPC endpoints. With no way to S3, the check can't answer and the deploy fails after two minutes.
    AllowedPattern: (subnet-[0-9a-f]+(,subnet-[0-9a-f]+)*)?
    ConstraintDescription: must be subnet ids, separated by commas with no spaces
  SecurityGroupIds:
    Type: String
    Default: ""
    Description: The functions' security groups in those subnets, separated by commas. To leave a VPC, clear SubnetIds first, and this only once Lambda has deleted its network interfaces.
    AllowedPattern: (sg-[0-9a-f]+(,sg-[0-9a-f]+)*)?
    ConstraintDescription: must be security group ids, separated by commas with no spaces

  Cdn:
    Type: String
    Default: none
    AllowedValues: [none, brief, full]
    Description: >-
      CloudFront in front of the site. With brief it keeps a page for 5 s at most;
      with full, for the page's whole life, and each purge or release invalidates it.
      After going from one to the other, deploy again with a new DeployId: CloudFront records
      tags only under full, and takes up a change minutes after the functions do.
  DomainNames:
    Type: String
    Default: ""
    Description: CloudFront's custom domains, separated by commas
    AllowedPattern: ([a-z0-9*.-]+(,[a-z0-9*.-]+)*)?
    ConstraintDescription: must be host names in lower case, separated by commas with no spaces
  CertificateArn:
    Type: String
    Default: ""
    Description: An ACM certificate in us-east-1 for those domains
    AllowedPattern: (arn:aws:acm:us-east-1:.+)?
    ConstraintDescription: must be the ARN of an ACM certificate in us-east-1
  CdnKeyHeaders:
    Type: String
    Default: Rsc,Next-Router-State-Tree,Next-Router-Prefetch,Next-Router-Segment-Prefetch,Next-Url
    Description: The request headers in CloudFront's key. It keeps no page that varies on another.
    AllowedPattern: "[A-Za-z0-9-]+(,[A-Za-z0-9-]+){0,6}"
    ConstraintDescription: must be one to seven header names, separated by commas with no spaces
  CdnIgnoredCookies:
    Type: String
    Default: _ga,_ga_*,_gid,_gat,_gat_*,_gcl_*,_fbp,_fbc,_pk_*,_hjSession*,_hjIncludedIn*,_hjFirstSeen,_hjAbsoluteSessionInProgress,_hjTLDTest,_clck,_clsk
    Description: Cookies that change no page. A visitor with any other is never answered from CloudFront's cache.
    AllowedPattern: ([A-Za-z0-9._-]+\*?(,[A-Za-z0-9._-]+\*?)*)?
    ConstraintDescription: must be cookie names, which may end in *, separated by commas with no spaces
  CdnAssetCookies:
    Type: String
    Default: drop
    AllowedValues: [drop, forward]
    Description: Without cookies, CloudFront asks once for a build asset that many want at once. Forward them if assets need a sign-in.
  WebAclArn:
    Type: String
    Default: ""
    Description: A WAF web ACL for CloudFront
    AllowedPattern: (arn:aws:wafv2:us-east-1:\d{12}:global/webacl/\S+)?
    ConstraintDescription: must be the ARN of a web ACL whose scope is CloudFront, arn:aws:wafv2:us-east-1:ACCOUNT:global/webacl/...

  QueueType:
    Type: String
    Default: standard
    AllowedValues: [standard, fifo]
    Description: The kind of SQS queue that carries requests, purges and hints. Changing it replaces the queues.
  WorkerConcurrency:
    Type: Number
    Default: 5
    MinValue: 0
    MaxValue: 1000
    Description: The most workers at once, from 2, or 0 for no limit. Each renders up to 5 pages at a time.
  QueueSenderRoles:
    Type: String
    Default: ""
    Description: ARNs of roles, in any account, that may send to the queue, separated by commas
    AllowedPattern: (arn:[^\s*]+)?
  QueueSenderSources:
    Type: String
    Default: ""
    Description: ARNs of SNS topics and EventBridge rules that may send to the queue, separated by commas
    AllowedPattern: (arn:[^\s*]+)?

  AlarmTopicArn:
    Type: String
    Default: ""
    Description: An SNS topic to tell of alarms
    AllowedPattern: (arn:[a-z-]+:sns:.+)?
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 7, 14, 30, 60, 90, 180, 365]
    Description: How long the functions' logs are kept
  RequestLog:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Log a line for each visit, and Lambda's own for each invocation. That costs more than a hit does.

Rules:
  DomainNeedsCloudFrontAndCertificate:
    RuleCondition: !Not [!Equals [!Ref DomainNames, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref Cdn, none]]
        AssertDescription: DomainNames needs CloudFront. Set Cdn to brief or full.
      - Assert: !Not [!Equals [!Ref CertificateArn, ""]]
        AssertDescription: DomainNames needs CertificateArn.
  WebAclNeedsCloudFront:
    RuleCondition: !Not [!Equals [!Ref WebAclArn, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref Cdn, none]]
        AssertDescription: A function URL can't have a web ACL. Set Cdn to brief or full.
  OneOrigin:
    Assertions:
      - Assert: !Or [!Equals [!Ref OriginFunctionArn, ""], !Equals [!Ref OriginApiArn, ""]]
        AssertDescription: Set OriginFunctionArn or OriginApiArn, but not both.
  SubnetsNeedSecurityGroups:
    RuleCondition: !Not [!Equals [!Ref SubnetIds, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref SecurityGroupIds, ""]]
        AssertDescription: SubnetIds needs SecurityGroupIds.
  OnlyTheCheckKnowsWhatIsDeployed:
    RuleCondition: !Equals [!Ref CheckDeploys, "false"]
    Assertions:
      - Assert: !Not [!Or [!Equals [!Ref DeployId, (unchanged)], !Equals [!Ref Settings, (unchanged)]]]
        AssertDescription: With CheckDeploys off, give DeployId and Settings their values, which may be empty.
  TwoWorkersAtLeast:
    Assertions:
      - Assert: !Not [!Equals [!Ref WorkerConcurrency, "1"]]
        AssertDescription: Lambda can't limit WorkerConcurrency to fewer than 2.

Mappings:
  # In seconds, by RenderTimeout. A function may wait for another's render, or
  # for a dead holder's lease, and then render for itself. A message stays
  # hidden for six worker timeouts, and is late after two of those.
  Timing:
    "10": {Lease: 10, Function: 40, Visibility: 240, Late: 480}
    "30": {Lease: 10, Function: 80, Visibility: 480, Late: 960}
    "50": {Lease: 10, Function: 120, Visibility: 720, Late: 1440}

Conditions:
  Checks: !Equals [!Ref CheckDeploys, "true"]
  OriginIsFunction: !Not [!Equals [!Ref OriginFunctionArn, ""]]
  OriginIsApi: !Not [!Equals [!Ref OriginApiArn, ""]]
  Signs: !Or [!Condition OriginIsFunction, !Condition OriginIsApi]
  HasSecurityGroups: !Not [!Equals [!Ref SecurityGroupIds, ""]]
  InVpc: !And [!Not [!Equals [!Ref SubnetIds, ""]], !Condition HasSecurityGroups]
  ChecksRoutes: !And [!Condition Checks, !Condition InVpc]
  ReservesConcurrency: !Not [!Equals [!Ref ServeConcurrency, "0"]]
  LogsRequests: !Equals [!Ref RequestLog, "true"]
  HasCdn: !Not [!Equals [!Ref Cdn, none]]
  Invalidates: !Equals [!Ref Cdn, full]
  DropsAssetCookies: !And [!Condition HasCdn, !Equals [!Ref CdnAssetCookies, drop]]
  HasWebAcl: !Not [!Equals [!Ref WebAclArn, ""]]
  # A function URL does not stream in a VPC. A stream has no length, and without
  # one CloudFront answers a range with the whole file.
  Streams: !And
    - !Not [!Condition InVpc]
    - !Or
      - !Equals [!Ref InvokeMode, RESPONSE_STREAM]
      - !And [!Equals [!Ref InvokeMode, auto], !Not [!Condition HasCdn]]
  HasDomain: !Not [!Equals [!Ref DomainNames, ""]]
  HasSecrets: !Not [!Equals [!Ref SecretsArn, ""]]
  IsFifo: !Equals [!Ref QueueType, fifo]
  LimitsWorkers: !Not [!Equals [!Ref WorkerConcurrency, "0"]]
  HasSenderRoles: !Not [!Equals [!Ref QueueSenderRoles, ""]]
  HasSenderSources: !Not [!Equals [!Ref QueueSenderSources, ""]]
  HasAlarmTopic: !Not [!Equals [!Ref AlarmTopicArn, ""]]

# No CodeUri names a folder that exists: "sam build" runs make in the checkout, and
# without a build "sam deploy" has no source files to upload in place of the functions.
Globals:
  Function:
    Runtime: provided.al2023
    Architectures: [arm64]
    Handler: bootstrap
    MemorySize: 1024
    Timeout: !FindInMap [Timing, !Ref RenderTimeout, Function]
    VpcConfig: !If
      - InVpc
      - {SubnetIds: !Split [",", !Ref SubnetIds], SecurityGroupIds: !Split [",", !Ref SecurityGroupIds]}
      - !Ref AWS::NoValue
    LoggingConfig: {LogFormat: JSON, SystemLogLevel: !If [LogsRequests, INFO, WARN]}
    Environment:
      Variables:
        REGEN_SETTINGS: !If [Checks, !GetAtt Checked.Settings, !Ref Settings]
        REGEN_DEPLOY_ID: !If [Checks, !GetAtt Checked.DeployId, !Ref DeployId]
        REGEN_SECRETS_VERSION: !If [Checks, !GetAtt Checked.SecretsVersion, ""]
        REGEN_ORIGIN: !Ref Origin
        REGEN_ORIGIN_AUTH: !If [Signs, aws, ""]
        REGEN_ORIGIN_REGION: !If [OriginIsApi, !Select [3, !Split [":", !Sub "${OriginApiArn}:::"]], ""]
        REGEN_RELEASE_PATH: !Ref ReleasePath
        REGEN_TABLE: !Ref Table
        REGEN_BUCKET: !Ref Bucket
        REGEN_QUEUE: !Ref Queue
        REGEN_RENDER_TIMEOUT: !Ref RenderTimeout
        REGEN_LEASE: !Sub ["${Seconds}s", {Seconds: !FindInMap [Timing, !Ref RenderTimeout, Lease]}]
        REGEN_STACK_NAME: !Ref AWS::StackName
        REGEN_DOMAIN_NAMES: !Ref DomainNames
        REGEN_SECRETS_ARN: !Ref SecretsArn
        REGEN_SECRETS_REVISION: !Ref SecretsRevision
        REGEN_INVALIDATION_QUEUE: !If [Invalidates, !Ref InvalidationQueue, ""]

Resources:

  # Storage

  Table:
    Type: AWS::DynamoDB::Table
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
        - {AttributeName: list_pk, AttributeType: S}
        - {AttributeName: list_sk, AttributeType: S}
      KeySchema:
        - {AttributeName: pk, KeyType: HASH}
        - {AttributeName: sk, KeyType: RANGE}
      GlobalSecondaryIndexes:
        - IndexName: listing
          KeySchema:
            - {AttributeName: list_pk, KeyType: HASH}
            - {AttributeName: list_sk, KeyType: RANGE}
          Projection: {ProjectionType: KEYS_ONLY}
      TimeToLiveSpecification: {AttributeName: ttl, Enabled: true}
      SSESpecification: {SSEEnabled: true}

  Bucket:
    Type: AWS::S3::Bucket
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      OwnershipControls:
        Rules: [{ObjectOwnership: BucketOwnerEnforced}]
      LifecycleConfiguration:
        Rules:
          - {Id: expire-bodies, Status: Enabled, Prefix: pages/, ExpirationInDays: 30}
          - {Id: expire-results-10d, Status: Enabled, Prefix: idempotency/10d/, ExpirationInDays: 10}
          - {Id: expire-results-100d, Status: Enabled, Prefix: idempotency/100d/, ExpirationInDays: 100}
          - {Id: expire-results-1000d, Status: Enabled, Prefix: idempotency/1000d/, ExpirationInDays: 1000}

  BucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref Bucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: TLSOnly
            Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt Bucket.Arn, !Sub "${Bucket.Arn}/*"]
            Condition: {Bool: {"aws:SecureTransport": "false"}}

  AdminToken:
    Type: AWS::SecretsManager::Secret
    Properties:
      Description: The bearer token of regen's control API
      GenerateSecretString: {PasswordLength: 48, ExcludePunctuation: true}

  PurgeToken:
    Type: AWS::SecretsManager::Secret
    Properties:
      Description: The bearer token with which the site purges and announces its releases to regen
      GenerateSecretString: {PasswordLength: 48, ExcludePunctuation: true}

  # Queues

  Queue:
    Type: AWS::SQS::Queue
    Properties:
      FifoQueue: !If [IsFifo, true, !Ref AWS::NoValue]
      SqsManagedSseEnabled: true
      VisibilityTimeout: !FindInMap [Timing, !Ref RenderTimeout, Visibility]
      RedrivePolicy: {deadLetterTargetArn: !GetAtt DeadLetterQueue.Arn, maxReceiveCount: 5}

  DeadLetterQueue:
    Type: AWS::SQS::Queue
    Properties:
      FifoQueue: !If [IsFifo, true, !Ref AWS::NoValue]
      SqsManagedSseEnabled: true
      MessageRetentionPeriod: 1209600

  # The stack owns this policy: add senders with the parameters, and not by hand.
  QueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref Queue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: TLSOnly
            Effect: Deny
            Principal: "*"
            Action: sqs:*
            Resource: !GetAtt Queue.Arn
            Condition: {Bool: {"aws:SecureTransport": "false"}}
          - !If
            - HasSenderRoles
            - Sid: SenderRoles
              Effect: Allow
              Principal: {AWS: !Split [",", !Ref QueueSenderRoles]}
              Action: sqs:SendMessage
              Resource: !GetAtt Queue.Arn
            - !Ref AWS::NoValue
          - !If
            - HasSenderSources
            - Sid: SenderSources
              Effect: Allow
              Principal: {Service: [sns.amazonaws.com, events.amazonaws.com]}
              Action: sqs:SendMessage
              Resource: !GetAtt Queue.Arn
              Condition: {ArnEquals: {"aws:SourceArn": !Split [",", !Ref QueueSenderSources]}}
            - !Ref AWS::NoValue

  # Invalidations have a queue of their own: a FIFO queue can't delay one
  # message, and a purge must not wait behind a backlog of renders. A purge is
  # acknowledged once its tags are here. A release's is one tag, which every page
  # has and no immutable asset does.
  InvalidationQueue:
    Type: AWS::SQS::Queue
    Condition: Invalidates
    Properties:
      SqsManagedSseEnabled: true
      VisibilityTimeout: !FindInMap [Timing, !Ref RenderTimeout, Visibility]
      RedrivePolicy: {deadLetterTargetArn: !GetAtt InvalidationDeadLetterQueue.Arn, maxReceiveCount: 10}

  InvalidationDeadLetterQueue:
    Type: AWS::SQS::Queue
    Condition: Invalidates
    Properties:
      SqsManagedSseEnabled: true
      MessageRetentionPeriod: 1209600

  OtherQueuesPolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues:
        - !Ref DeadLetterQueue
        - !If [Invalidates, !Ref InvalidationQueue, !Ref AWS::NoValue]
        - !If [Invalidates, !Ref InvalidationDeadLetterQueue, !Ref AWS::NoValue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: TLSOnly
            Effect: Deny
            Principal: "*"
            Action: sqs:*
            Resource: "*" # in a queue's policy, that queue
            Condition: {Bool: {"aws:SecureTransport": "false"}}

  # What the functions need to reach a private origin

  OriginPolicy:
    Type: AWS::IAM::ManagedPolicy
    Condition: Signs
    Metadata: {After: !If [Checks, !Ref Checked, ""]}
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - !If
            - OriginIsApi
            - {Effect: Allow, Action: "execute-api:Invoke", Resource: !Ref OriginApiArn}
            - !Ref AWS::NoValue
          - !If
            - OriginIsFunction
            - {Effect: Allow, Action: "lambda:InvokeFunctionUrl", Resource: !Ref OriginFunctionArn}
            - !Ref AWS::NoValue
          - !If
            - OriginIsFunction
            - Effect: Allow
              Action: lambda:InvokeFunction
              Resource: !Ref OriginFunctionArn
              Condition: {Bool: {"lambda:InvokedViaFunctionUrl": "true"}}
            - !Ref AWS::NoValue

  NetworkPolicy:
    Type: AWS::IAM::ManagedPolicy
    Condition: HasSecurityGroups # which may outlast the subnets, until Lambda has left them
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow # Lambda attaches a function to its subnets with the function's role
            Action:
              - ec2:CreateNetworkInterface
              - ec2:DescribeNetworkInterfaces
              - ec2:DescribeSubnets
              - ec2:DeleteNetworkInterface
              - ec2:AssignPrivateIpAddresses
              - ec2:UnassignPrivateIpAddresses
            Resource: "*"
          - Effect: Deny # but the function's code may not
            Action: ec2:*
            Resource: "*"
            Condition: {ArnLike: {"lambda:SourceFunctionArn": !Sub "arn:${AWS::Partition}:lambda:*:*:function:*"}}

  # The check function starts regen with what a deploy is about to give the others. They
  # and their roles come after Checked, so a deploy that it refuses leaves them as they are.
  # It does not ask the origin.

  Checked:
    Type: AWS::CloudFormation::CustomResource
    Condition: Checks
    DeletionPolicy: Retain # there is nothing to delete, and so nothing that could fail
    UpdateReplacePolicy: Retain
    Properties:
      ServiceToken: !GetAtt CheckFunction.Arn
      ServiceTimeout: 120
      Settings: !Ref Settings
      DeployId: !Ref DeployId
      Triggers: # a change to any of these runs the check again
        - !Ref CheckCode
        - !If [ChecksRoutes, !Ref Routed, ""]
        - !Ref Origin
        - !Ref OriginFunctionArn
        - !Ref OriginApiArn
        - !Ref ReleasePath
        - !Ref DomainNames
        - !Ref SecretsArn
        - !Ref SecretsRevision

  CheckFunction:
    Type: AWS::Serverless::Function
    Condition: Checks
    Metadata: {BuildMethod: makefile, ContextPath: ., WorkingDirectory: .}
    Properties:
      Description: Tries a deploy's settings before the other functions get them
      CodeUri: run-sam-build-first/check
      Role: !GetAtt CheckRole.Arn
      VpcConfig: !Ref AWS::NoValue
      LoggingConfig: {LogGroup: !Ref CheckLogs}
      Environment:
        Variables: {REGEN_SETTINGS: "", REGEN_DEPLOY_ID: "", REGEN_SECRETS_VERSION: ""} # which it works out

  # No function has this layer. It is a copy of the code, and its ARN changes when that does.
  CheckCode:
    Type: AWS::Lambda::LayerVersion
    Condition: Checks
    Metadata: {BuildMethod: makefile, ContextPath: ., WorkingDirectory: .}
    Properties:
      Content: run-sam-build-first/check
      CompatibleRuntimes: [provided.al2023]

  Routed:
    Type: AWS::CloudFormation::CustomResource
    Condition: ChecksRoutes
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      ServiceToken: !GetAtt RouteFunction.Arn
      ServiceTimeout: 120
      Cdn: !Ref Cdn
      Triggers: [!Ref SubnetIds, !Ref SecurityGroupIds]

  RouteFunction:
    Type: AWS::Serverless::Function
    Condition: ChecksRoutes
    Metadata: {BuildMethod: makefile, ContextPath: ., WorkingDirectory: .}
    Properties:
      Description: Tries to reach AWS from a deploy's subnets before the other functions move there
      CodeUri: run-sam-build-first/check
      Role: !GetAtt CheckRole.Arn
      VpcConfig: {SubnetIds: !Split [",", !Ref SubnetIds], SecurityGroupIds: !Split [",", !Ref SecurityGroupIds]}
      LoggingConfig: {LogGroup: !Ref CheckLogs}
      Environment:
        Variables: {REGEN_SETTINGS: "", REGEN_DEPLOY_ID: "", REGEN_SECRETS_VERSION: ""}

  CheckLogs:
    Type: AWS::Logs::LogGroup
    Condition: Checks
    Properties:
      RetentionInDays: !Ref LogRetentionDays

  CheckRole:
    Type: AWS::IAM::Role
    Condition: Checks
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: "sts:AssumeRole"}]
      ManagedPolicyArns: [!If [HasSecurityGroups, !Ref NetworkPolicy, !Ref AWS::NoValue]]
      Policies:
        - PolicyName: regen
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: ["logs:CreateLogStream", "logs:PutLogEvents"]
                Resource: !GetAtt CheckLogs.Arn
              - Effect: Allow
                Action: cloudformation:DescribeStackResource
                Resource: !Ref AWS::StackId
              - Effect: Allow # by a pattern, since the serve function comes after the check
                Action: lambda:GetFunction
                Resource: !Sub arn:${AWS::Partition}:lambda:${AWS::Region}:${AWS::AccountId}:function:*-ServeFunction-*
              - !If
                - HasSecrets
                - {Effect: Allow, Action: "secretsmanager:GetSecretValue", Resource: !Ref SecretsArn}
                - !Ref AWS::NoValue

  # The serve function answers visitors. Its URL and the distribution depend on it,
  # so it has no REGEN_ASSIGNED_HOST, and reads that name from its events.

  ServeFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile, ContextPath: ., WorkingDirectory: .}
    Properties:
      Description: Answers visitors
      CodeUri: run-sam-build-first/serve
      Role: !GetAtt ServeRole.Arn
      LoggingConfig: {LogGroup: !Ref ServeLogs}
      ReservedConcurrentExecutions: !If [ReservesConcurrency, !Ref ServeConcurrency, !Ref AWS::NoValue]
      Environment:
        Variables:
          REGEN_INVOKE_MODE: !If [Streams, RESPONSE_STREAM, BUFFERED]
          REGEN_REQUEST_LOG: !Ref RequestLog
          REGEN_CDN_SECRET_ARN: !If [HasCdn, !Ref CdnSecret, ""]
          REGEN_CDN_KEY_HEADERS: !Ref CdnKeyHeaders

  # These three are what a FunctionUrlConfig would add, by the same names. LocalStack
  # can't resolve a reference to them otherwise.
  ServeFunctionUrl:
    Type: AWS::Lambda::Url
    Properties:
      TargetFunctionArn: !Ref ServeFunction
      AuthType: NONE
      InvokeMode: !If [Streams, RESPONSE_STREAM, BUFFERED]

  ServeFunctionUrlPublicPermissions:
    Type: AWS::Lambda::Permission
    Properties: {FunctionName: !Ref ServeFunction, Principal: "*", Action: "lambda:InvokeFunctionUrl", FunctionUrlAuthType: NONE}

  ServeFunctionURLInvokeAllowPublicAccess:
    Type: AWS::Lambda::Permission
    Properties: {FunctionName: !Ref ServeFunction, Principal: "*", Action: "lambda:InvokeFunction", InvokedViaFunctionUrl: true}

  ServeLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      RetentionInDays: !Ref LogRetentionDays

  ServeRole:
    Type: AWS::IAM::Role
    Metadata: {After: !If [Checks, !Ref Checked, ""]}
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: "sts:AssumeRole"}]
      ManagedPolicyArns:
        - !If [Signs, !Ref OriginPolicy, !Ref AWS::NoValue]
        - !If [HasSecurityGroups, !Ref NetworkPolicy, !Ref AWS::NoValue]
      Policies:
        - PolicyName: regen
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: ["logs:CreateLogStream", "logs:PutLogEvents"]
                Resource: !GetAtt ServeLogs.Arn
              - Effect: Allow
                Action:
                  - dynamodb:GetItem
                  - dynamodb:BatchGetItem
                  - dynamodb:PutItem
                  - dynamodb:UpdateItem
                  - dynamodb:DeleteItem
                Resource: !GetAtt Table.Arn
              - Effect: Allow
                Action: ["s3:GetObject", "s3:PutObject"]
                Resource: !Sub ${Bucket.Arn}/pages/*
              - Effect: Allow
                Action: ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"]
                Resource: !Sub ${Bucket.Arn}/idempotency/*
              - Effect: Allow # without it, a missing object is a 403
                Action: s3:ListBucket
                Resource: !GetAtt Bucket.Arn
              - Effect: Allow
                Action: sqs:SendMessage
                Resource:
                  - !GetAtt Queue.Arn
                  - !If [Invalidates, !GetAtt InvalidationQueue.Arn, !Ref AWS::NoValue]
              - !If
                - HasCdn
                - {Effect: Allow, Action: "secretsmanager:GetSecretValue", Resource: !Ref CdnSecret}
                - !Ref AWS::NoValue
              - !If
                - HasSecrets
                - {Effect: Allow, Action: "secretsmanager:GetSecretValue", Resource: !Ref SecretsArn}
                - !Ref AWS::NoValue

  # The worker function consumes the queues.

  WorkerFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile, ContextPath: ., WorkingDirectory: .}
    Properties:
      Description: Regenerates and purges pages from the queue
      CodeUri: run-sam-build-first/worker
      Role: !GetAtt WorkerRole.Arn
      LoggingConfig: {LogGroup: !Ref WorkerLogs}
      Environment:
        Variables:
          REGEN_ASSIGNED_HOST: !If [HasCdn, !GetAtt Distribution.DomainName, !Select [2, !Split [/, !GetAtt ServeFunctionUrl.FunctionUrl]]]
          REGEN_DISTRIBUTION_ID: !If [Invalidates, !Ref Distribution, ""]

  WorkerMessages:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref WorkerFunction
      EventSourceArn: !GetAtt Queue.Arn
      BatchSize: 5
      FunctionResponseTypes: [ReportBatchItemFailures]
      ScalingConfig: !If [LimitsWorkers, {MaximumConcurrency: !Ref WorkerConcurrency}, !Ref AWS::NoValue]

  WorkerInvalidations:
    Type: AWS::Lambda::EventSourceMapping
    Condition: Invalidates
    Properties:
      FunctionName: !Ref WorkerFunction
      EventSourceArn: !GetAtt InvalidationQueue.Arn
      BatchSize: 10
      FunctionResponseTypes: [ReportBatchItemFailures]
      ScalingConfig: {MaximumConcurrency: 2}

  WorkerLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      RetentionInDays: !Ref LogRetentionDays

  WorkerRole:
    Type: AWS::IAM::Role
    Metadata: {After: !If [Checks, !Ref Checked, ""]}
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: "sts:AssumeRole"}]
      ManagedPolicyArns:
        - !If [Signs, !Ref OriginPolicy, !Ref AWS::NoValue]
        - !If [HasSecurityGroups, !Ref NetworkPolicy, !Ref AWS::NoValue]
      Policies:
        - PolicyName: regen
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: ["logs:CreateLogStream", "logs:PutLogEvents"]
                Resource: !GetAtt WorkerLogs.Arn
              - Effect: Allow
                Action:
                  - dynamodb:GetItem
                  - dynamodb:BatchGetItem
                  - dynamodb:PutItem
                  - dynamodb:UpdateItem
                  - dynamodb:DeleteItem
                Resource: !GetAtt Table.Arn
              - Effect: Allow
                Action: s3:PutObject
                Resource: !Sub ${Bucket.Arn}/pages/*
              - Effect: Allow
                Action:
                  - sqs:ReceiveMessage
                  - sqs:DeleteMessage
                  - sqs:GetQueueAttributes
                  - sqs:ChangeMessageVisibility
                Resource:
                  - !GetAtt Queue.Arn
                  - !If [Invalidates, !GetAtt InvalidationQueue.Arn, !Ref AWS::NoValue]
              - !If
                - Invalidates
                - {Effect: Allow, Action: "sqs:SendMessage", Resource: !GetAtt InvalidationQueue.Arn}
                - !Ref AWS::NoValue
              - !If
                - Invalidates
                - Effect: Allow
                  Action: cloudfront:CreateInvalidation
                  Resource: !Sub arn:${AWS::Partition}:cloudfront::${AWS::AccountId}:distribution/${Distribution}
                - !Ref AWS::NoValue
              - !If
                - HasSecrets
                - {Effect: Allow, Action: "secretsmanager:GetSecretValue", Resource: !Ref SecretsArn}
                - !Ref AWS::NoValue

  # The api function is the control API. It checks the tokens itself.

  ApiFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile, ContextPath: ., WorkingDirectory: .}
    Properties:
      Description: The control API, webhooks and dashboard
      CodeUri: run-sam-build-first/api
      Role: !GetAtt ApiRole.Arn
      LoggingConfig: {LogGroup: !Ref ApiLogs}
      FunctionUrlConfig: {AuthType: NONE, InvokeMode: BUFFERED}
      Environment:
        Variables:
          REGEN_ASSIGNED_HOST: !If [HasCdn, !GetAtt Distribution.DomainName, !Select [2, !Split [/, !GetAtt ServeFunctionUrl.FunctionUrl]]]
          REGEN_ADMIN_TOKEN_ARN: !Ref AdminToken
          REGEN_PURGE_TOKEN_ARN: !Ref PurgeToken

  ApiLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      RetentionInDays: !Ref LogRetentionDays

  ApiRole:
    Type: AWS::IAM::Role
    Metadata: {After: !If [Checks, !Ref Checked, ""]}
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: "sts:AssumeRole"}]
      ManagedPolicyArns:
        - !If [Signs, !Ref OriginPolicy, !Ref AWS::NoValue]
        - !If [HasSecurityGroups, !Ref NetworkPolicy, !Ref AWS::NoValue]
      Policies:
        - PolicyName: regen
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: ["logs:CreateLogStream", "logs:PutLogEvents"]
                Resource: !GetAtt ApiLogs.Arn
              - Effect: Allow
                Action:
                  - dynamodb:GetItem
                  - dynamodb:BatchGetItem
                  - dynamodb:Query
                  - dynamodb:PutItem
                  - dynamodb:UpdateItem
                  - dynamodb:DeleteItem
                  - dynamodb:DescribeTable
                  - dynamodb:DescribeTimeToLive
                Resource: !GetAtt Table.Arn
              - Effect: Allow
                Action: dynamodb:Query
                Resource: !Sub ${Table.Arn}/index/listing
              - Effect: Allow
                Action: s3:PutObject
                Resource: !Sub ${Bucket.Arn}/pages/*
              - Effect: Allow
                Action: s3:GetObject
                Resource: !Sub ${Bucket.Arn}/pages/doctor
              - Effect: Allow
                Action: ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"]
                Resource: !Sub ${Bucket.Arn}/idempotency/*
              - Effect: Allow
                Action: sqs:SendMessage
                Resource:
                  - !GetAtt Queue.Arn
                  - !If [Invalidates, !GetAtt InvalidationQueue.Arn, !Ref AWS::NoValue]
              - Effect: Allow
                Action: sqs:GetQueueAttributes
                Resource: [!GetAtt Queue.Arn, !GetAtt DeadLetterQueue.Arn]
              - Effect: Allow
                Action: secretsmanager:GetSecretValue
                Resource:
                  - !Ref AdminToken
                  - !Ref PurgeToken
                  - !If [HasSecrets, !Ref SecretsArn, !Ref AWS::NoValue]

  # CloudFront. Origin access control would take over Authorization and refuse
  # browsers' forms, so a secret header is what keeps others from the function.
  # A refused call still costs an invocation, and anyone who may read the
  # distribution's configuration can read the secret.

  CdnSecret:
    Type: AWS::SecretsManager::Secret
    Condition: HasCdn
    Properties:
      Description: What CloudFront shows to regen's serve function
      GenerateSecretString: {PasswordLength: 48, ExcludePunctuation: true}

  ViewerFunction:
    Type: AWS::CloudFront::Function
    Condition: HasCdn
    Properties:
      Name: !Sub ["regen-${Id}", {Id: !Select [2, !Split [/, !Ref AWS::StackId]]}]
      AutoPublish: true
      FunctionConfig:
        Comment: Passes on the viewer's host, and keeps personal requests out of the cache
        Runtime: cloudfront-js-2.0
      FunctionCode: !Sub
        - |
          const shared = 'deploy:${Deployed}';
          const ignored = '${CdnIgnoredCookies}'.split(',');
          const domains = '${DomainNames}';
          const buildAssets = /^\/(_next\/static|_astro|_nuxt|_app\/immutable)\//;

          /** @param {string} cookie @returns {boolean} */
          function counts(cookie) {
            return !ignored.some((name) =>
              name.endsWith('*') ? cookie.startsWith(name.slice(0, -1)) : cookie === name);
          }

          /**
           * A function URL refuses these characters, which SvelteKit and PHP sites send. All else stays as it came.
           * @param {string} query @returns {string}
           */
          function escaped(query) {
            return query
              .replace(/(^|&)[^=&]*/g, (name) => name.replace(/[\/\[\]]/g, (c) => encodeURIComponent(c)))
              .replace(/[{|}]/g, (c) => encodeURIComponent(c));
          }

          /** @param {AWSCloudFrontFunction.Event} event @returns {AWSCloudFrontFunction.Request} */
          function handler(event) {
            const request = event.request;
            const headers = request.headers;
            const personal = 'authorization' in headers ||
              (!buildAssets.test(request.uri) && Object.keys(request.cookies).some(counts));
            // No two requests share a personal key, and regen lets nothing be kept under one.
            headers['regen-cdn-key'] = {value: personal ? 'personal:' + event.context.requestId : shared};
            headers['regen-viewer-host'] = {value: domains ? headers.host.value : event.context.distributionDomainName};
            headers['regen-viewer-ip'] = {value: event.viewer.ip};
            const query = request.rawQueryString && request.rawQueryString(); // which emulators lack
            if (query) {
              request.querystring = escaped(query);
            }
            return request;
          }
        - Deployed: !If [Checks, !GetAtt Checked.DeployId, !Ref DeployId]

  CachePolicy:
    Type: AWS::CloudFront::CachePolicy
    Condition: HasCdn
    Properties:
      CachePolicyConfig:
        Name: !Sub ["regen-${Id}", {Id: !Select [2, !Split [/, !Ref AWS::StackId]]}]
        # CloudFront does not read CDN-Cache-Control.
        Comment: regen's Cache-Control alone says what is kept, and for how long
        MinTTL: 0
        DefaultTTL: 0
        MaxTTL: 31536000
        ParametersInCacheKeyAndForwardedToOrigin:
          EnableAcceptEncodingGzip: true
          EnableAcceptEncodingBrotli: true
          QueryStringsConfig: {QueryStringBehavior: all}
          CookiesConfig: {CookieBehavior: none} # Regen-Cdn-Key stands for them
          HeadersConfig:
            HeaderBehavior: whitelist
            Headers: !Split [",", !Sub "Authorization,Regen-Cdn-Key,Regen-Viewer-Host,${CdnKeyHeaders}"]

  # CloudFront collapses no requests on a behaviour that forwards cookies, as the default one must.
  AssetRequestPolicy:
    Type: AWS::CloudFront::OriginRequestPolicy
    Condition: DropsAssetCookies
    Properties:
      OriginRequestPolicyConfig:
        Name: !Sub ["regen-${Id}", {Id: !Select [2, !Split [/, !Ref AWS::StackId]]}]
        Comment: All of a request but its host and cookies
        HeadersConfig: {HeaderBehavior: allExcept, Headers: [Host]}
        CookiesConfig: {CookieBehavior: none}
        QueryStringsConfig: {QueryStringBehavior: all}

  Distribution:
    Type: AWS::CloudFront::Distribution
    Condition: HasCdn
    Metadata:
      # The linter tries CertificateArn's empty default, which the rule above excludes.
      cfn-lint: {config: {ignore_checks: [W1030]}}
    Properties:
      DistributionConfig:
        # CloudFormation reads the secret below again only when this resource changes.
        Comment: !Sub regen, secrets revision ${SecretsRevision}
        Enabled: true
        HttpVersion: http2and3
        IPV6Enabled: true
        Aliases: !If [HasDomain, !Split [",", !Ref DomainNames], !Ref AWS::NoValue]
        ViewerCertificate: !If
          - HasDomain
          - AcmCertificateArn: !Ref CertificateArn
            SslSupportMethod: sni-only
            MinimumProtocolVersion: TLSv1.2_2021
          - CloudFrontDefaultCertificate: true
        WebACLId: !If [HasWebAcl, !Ref WebAclArn, !Ref AWS::NoValue]
        CacheTagConfig: !If [Invalidates, {HeaderName: Regen-Cache-Tag}, !Ref AWS::NoValue]
        Origins:
          - Id: serve
            DomainName: !Select [2, !Split [/, !GetAtt ServeFunctionUrl.FunctionUrl]]
            ConnectionAttempts: 1 # or a slow GET is sent three times
            CustomOriginConfig:
              OriginProtocolPolicy: https-only
              OriginSSLProtocols: [TLSv1.2]
              OriginReadTimeout: 60
              OriginKeepaliveTimeout: 60
            OriginCustomHeaders:
              - HeaderName: Regen-Origin-Secret
                HeaderValue: !Sub "{{resolve:secretsmanager:${CdnSecret}}}"
        DefaultCacheBehavior:
          TargetOriginId: serve
          ViewerProtocolPolicy: redirect-to-https
          AllowedMethods: [GET, HEAD, OPTIONS, PUT, POST, PATCH, DELETE]
          CachedMethods: [GET, HEAD]
          CachePolicyId: !Ref CachePolicy
          OriginRequestPolicyId: b689b0a8-53d0-40ab-baf2-68738e2966ac # AllViewerExceptHostHeader
          FunctionAssociations:
            - {EventType: viewer-request, FunctionARN: !GetAtt ViewerFunction.FunctionARN}
        CacheBehaviors: !If
          - DropsAssetCookies
          - - PathPattern: /_next/static/*
              TargetOriginId: serve
              ViewerProtocolPolicy: redirect-to-https
              AllowedMethods: [GET, HEAD, OPTIONS]
              CachePolicyId: !Ref CachePolicy
              OriginRequestPolicyId: !Ref AssetRequestPolicy
              FunctionAssociations: [{EventType: viewer-request, FunctionARN: !GetAtt ViewerFunction.FunctionARN}]
            - PathPattern: /_astro/*
              TargetOriginId: serve
              ViewerProtocolPolicy: redirect-to-https
              AllowedMethods: [GET, HEAD, OPTIONS]
              CachePolicyId: !Ref CachePolicy
              OriginRequestPolicyId: !Ref AssetRequestPolicy
              FunctionAssociations: [{EventType: viewer-request, FunctionARN: !GetAtt ViewerFunction.FunctionARN}]
            - PathPattern: /_nuxt/*
              TargetOriginId: serve
              ViewerProtocolPolicy: redirect-to-https
              AllowedMethods: [GET, HEAD, OPTIONS]
              CachePolicyId: !Ref CachePolicy
              OriginRequestPolicyId: !Ref AssetRequestPolicy
              FunctionAssociations: [{EventType: viewer-request, FunctionARN: !GetAtt ViewerFunction.FunctionARN}]
            - PathPattern: /_app/immutable/*
              TargetOriginId: serve
              ViewerProtocolPolicy: redirect-to-https
              AllowedMethods: [GET, HEAD, OPTIONS]
              CachePolicyId: !Ref CachePolicy
              OriginRequestPolicyId: !Ref AssetRequestPolicy
              FunctionAssociations: [{EventType: viewer-request, FunctionARN: !GetAtt ViewerFunction.FunctionARN}]
          - !Ref AWS::NoValue
        CustomErrorResponses: # which CloudFront would otherwise keep for 10 s
          - {ErrorCode: 400, ErrorCachingMinTTL: 0}
          - {ErrorCode: 403, ErrorCachingMinTTL: 0}
          - {ErrorCode: 404, ErrorCachingMinTTL: 0}
          - {ErrorCode: 405, ErrorCachingMinTTL: 0}
          - {ErrorCode: 414, ErrorCachingMinTTL: 0}
          - {ErrorCode: 500, ErrorCachingMinTTL: 0}
          - {ErrorCode: 501, ErrorCachingMinTTL: 0}
          - {ErrorCode: 502, ErrorCachingMinTTL: 0}
          - {ErrorCode: 503, ErrorCachingMinTTL: 0}
          - {ErrorCode: 504, ErrorCachingMinTTL: 0}

  # Monitoring

  DeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A message was given up on. Find its cause in the worker's log, then redrive it.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt DeadLetterQueue.QueueName}]
      Statistic: Maximum
      Period: 60
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  InvalidationDeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: Invalidates
    Properties:
      AlarmDescription: An invalidation was given up on, so CloudFront may hold purged pages. Redrive it.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt InvalidationDeadLetterQueue.QueueName}]
      Statistic: Maximum
      Period: 60
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  QueueAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Messages wait too long. The origin is slow or failing, or WorkerConcurrency is too low.
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{Name: QueueName, Value: !GetAtt Queue.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: !FindInMap [Timing, !Ref RenderTimeout, Late]
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  RenderFailuresAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The origin keeps failing to render, so visitors get stale pages or its errors.
      Namespace: regen
      MetricName: RenderFailures
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 3
      DatapointsToAlarm: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  StoreErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Calls to DynamoDB, S3 or SQS keep failing, so the origin takes more of the traffic.
      Namespace: regen
      MetricName: StoreErrors
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Sum
      Period: 60
      EvaluationPeriods: 5
      DatapointsToAlarm: 3
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  # A function that can't start, or is throttled, writes none of regen's metrics.
  ServeErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The serve function keeps failing, or can't start. Its log says why.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref ServeFunction}]
      Statistic: Sum
      Period: 60
      EvaluationPeriods: 5
      DatapointsToAlarm: 3
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  ServeThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Lambda keeps refusing visitors. Raise the account's concurrency quota, or set Cdn.
      Namespace: AWS/Lambda
      MetricName: Throttles
      Dimensions: [{Name: FunctionName, Value: !Ref ServeFunction}]
      Statistic: Sum
      Period: 60
      EvaluationPeriods: 5
      DatapointsToAlarm: 3
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  Dashboard:
    Type: AWS::CloudWatch::Dashboard
    Properties:
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Visits", "region": "${AWS::Region}", "stat": "Sum", "period": 60, "stacked": true,
            "metrics": [
              ["regen", "Hits", "Stack", "${AWS::StackName}"],
              ["regen", "StaleHits", "Stack", "${AWS::StackName}"],
              ["regen", "Misses", "Stack", "${AWS::StackName}"],
              ["regen", "Bypasses", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Work and failures", "region": "${AWS::Region}", "stat": "Sum", "period": 60,
            "metrics": [
              ["regen", "Renders", "Stack", "${AWS::StackName}"],
              ["regen", "Purges", "Stack", "${AWS::StackName}"],
              ["regen", "RenderFailures", "Stack", "${AWS::StackName}"],
              ["regen", "StoreErrors", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Milliseconds, 95th percentile", "region": "${AWS::Region}", "stat": "p95", "period": 60,
            "metrics": [
              ["regen", "RenderTime", "Stack", "${AWS::StackName}"],
              ["AWS/Lambda", "Duration", "FunctionName", "${ServeFunction}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Queue", "region": "${AWS::Region}", "stat": "Maximum", "period": 60,
            "metrics": [
              ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${Queue.QueueName}", {"label": "waiting"}],
              ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${DeadLetterQueue.QueueName}", {"label": "dead"}],
              ["AWS/SQS", "ApproximateAgeOfOldestMessage", "QueueName", "${Queue.QueueName}", {"label": "oldest, s", "yAxis": "right"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Function errors and throttles", "region": "${AWS::Region}", "stat": "Sum", "period": 60,
            "metrics": [
              ["AWS/Lambda", "Errors", "FunctionName", "${ServeFunction}"],
              ["AWS/Lambda", "Throttles", "FunctionName", "${ServeFunction}"],
              ["AWS/Lambda", "Errors", "FunctionName", "${WorkerFunction}"],
              ["AWS/Lambda", "Errors", "FunctionName", "${ApiFunction}"]]}},
          {"type": "log", "width": 24, "height": 6, "properties": {
            "title": "Warnings and errors", "region": "${AWS::Region}",
            "query": "SOURCE '${ServeLogs}' | SOURCE '${WorkerLogs}' | SOURCE '${ApiLogs}' | filter level in ['WARN', 'ERROR'] | fields @timestamp, message, page, key, error, requestId | sort @timestamp desc | limit 50"}}
        ]}

Outputs:
  SiteUrl:
    Description: Where visitors go
    Value: !If
      - HasDomain
      - !Sub ["https://${Host}/", {Host: !Select [0, !Split [",", !Ref DomainNames]]}]
      - !If [HasCdn, !Sub "https://${Distribution.DomainName}/", !GetAtt ServeFunctionUrl.FunctionUrl]
  ApiUrl:
    Description: The control API and its dashboard
    Value: !GetAtt ApiFunctionUrl.FunctionUrl
  AdminTokenSecretArn:
    Description: The secret that holds the control API's token
    Value: !Ref AdminToken
  PurgeTokenSecretArn:
    Description: The secret that holds the site's token, which may only purge, announce releases and follow purges
    Value: !Ref PurgeToken
  QueueUrl:
    Description: Where other services send requests and purges
    Value: !Ref Queue
  DeadLetterQueueArn:
    Description: What to redrive
    Value: !GetAtt DeadLetterQueue.Arn
  TableName:
    Description: The DynamoDB table
    Value: !Ref Table
  BucketName:
    Description: The bucket of page bodies, which must be emptied before the stack is deleted
    Value: !Ref Bucket
  DistributionDomainName:
    Condition: HasCdn
    Description: What the custom domains' DNS records point to
    Value: !GetAtt Distribution.DomainName
