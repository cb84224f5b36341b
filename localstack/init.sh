#!/usr/bin/env bash
# Makes the table, bucket and queues that "regen serve" uses by default.
set -euo pipefail

awslocal dynamodb create-table --table-name regen --billing-mode PAY_PER_REQUEST \
	--attribute-definitions \
	AttributeName=pk,AttributeType=S AttributeName=sk,AttributeType=S \
	AttributeName=list_pk,AttributeType=S AttributeName=list_sk,AttributeType=S \
	--key-schema AttributeName=pk,KeyType=HASH AttributeName=sk,KeyType=RANGE \
	--global-secondary-indexes '[{
		"IndexName": "listing",
		"KeySchema": [{"AttributeName": "list_pk", "KeyType": "HASH"}, {"AttributeName": "list_sk", "KeyType": "RANGE"}],
		"Projection": {"ProjectionType": "KEYS_ONLY"}}]'
awslocal dynamodb wait table-exists --table-name regen
awslocal dynamodb update-time-to-live --table-name regen --time-to-live-specification Enabled=true,AttributeName=ttl

awslocal s3api create-bucket --bucket regen
awslocal s3api put-bucket-lifecycle-configuration --bucket regen --lifecycle-configuration '{"Rules": [
	{"ID": "expire-bodies", "Status": "Enabled", "Filter": {"Prefix": "pages/"}, "Expiration": {"Days": 30}},
	{"ID": "expire-results-10d", "Status": "Enabled", "Filter": {"Prefix": "idempotency/10d/"}, "Expiration": {"Days": 10}},
	{"ID": "expire-results-100d", "Status": "Enabled", "Filter": {"Prefix": "idempotency/100d/"}, "Expiration": {"Days": 100}},
	{"ID": "expire-results-1000d", "Status": "Enabled", "Filter": {"Prefix": "idempotency/1000d/"}, "Expiration": {"Days": 1000}}]}'

awslocal sqs create-queue --queue-name regen-dlq --attributes MessageRetentionPeriod=1209600
awslocal sqs create-queue --queue-name regen --attributes '{
	"VisibilityTimeout": "60",
	"RedrivePolicy": "{\"deadLetterTargetArn\": \"arn:aws:sqs:us-east-1:000000000000:regen-dlq\", \"maxReceiveCount\": \"5\"}"}'
