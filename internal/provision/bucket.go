package provision

import (
	"context"
	"fmt"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/regen/regen/idempotency/ddbstore"
)

// Bodies under bodyPrefix are deleted bodyDays after they were written.
const (
	bodyPrefix = "pages/"
	bodyDays   = 30
)

func ensureBucket(ctx context.Context, client *s3.Client, name string) (Resource, error) {
	res := Resource{Kind: "bucket", Name: name}

	_, err := client.HeadBucket(ctx, &s3.HeadBucketInput{Bucket: &name})
	if HasCode(err, "NotFound", "NoSuchBucket") {
		err = createBucket(ctx, client, name)
		res.Created = err == nil
	}
	switch {
	case HasCode(err, "Forbidden", "MovedPermanently", "BucketAlreadyExists"):
		return res, fmt.Errorf("bucket %q is in another account or region, or these credentials may not use it; "+
			"bucket names are global, so set REGEN_BUCKET to one of your own: %w", name, err)
	case err != nil && !HasCode(err, "BucketAlreadyOwnedByYou"):
		return res, fmt.Errorf("create bucket %q: %w", name, err)
	case !res.Created:
		// A bucket has one lifecycle configuration: writing ours would drop its owner's.
		out, err := client.GetBucketLifecycleConfiguration(ctx, &s3.GetBucketLifecycleConfigurationInput{Bucket: &name})
		if HasCode(err, "NoSuchLifecycleConfiguration") || err == nil && len(out.Rules) == 0 {
			res.Warning = fmt.Sprintf("it has no lifecycle rule; add one that expires %s after %d days, or old bodies pile up", bodyPrefix, bodyDays)
		}
	}
	return res, nil
}

func createBucket(ctx context.Context, client *s3.Client, name string) error {
	create := &s3.CreateBucketInput{Bucket: &name}
	if region := client.Options().Region; region != "us-east-1" { // which S3 refuses to be told
		create.CreateBucketConfiguration = &types.CreateBucketConfiguration{LocationConstraint: types.BucketLocationConstraint(region)}
	}
	if _, err := client.CreateBucket(ctx, create); err != nil {
		return err
	}

	isNew := func(o *s3.Options) { o.Retryer = patient(o.Retryer, "NoSuchBucket", "OperationAborted") }
	yes := aws.Bool(true)
	if _, err := client.PutPublicAccessBlock(ctx, &s3.PutPublicAccessBlockInput{
		Bucket: &name,
		PublicAccessBlockConfiguration: &types.PublicAccessBlockConfiguration{
			BlockPublicAcls: yes, BlockPublicPolicy: yes, IgnorePublicAcls: yes, RestrictPublicBuckets: yes,
		},
	}, isNew); err != nil {
		return err
	}

	rules := []types.LifecycleRule{expire(bodyPrefix, bodyDays)}
	for _, rule := range ddbstore.Lifecycle() {
		rules = append(rules, expire(rule.Prefix, rule.Days))
	}
	_, err := client.PutBucketLifecycleConfiguration(ctx, &s3.PutBucketLifecycleConfigurationInput{
		Bucket:                 &name,
		LifecycleConfiguration: &types.BucketLifecycleConfiguration{Rules: rules},
	}, isNew)
	return err
}

func expire(prefix string, days int32) types.LifecycleRule {
	return types.LifecycleRule{
		ID:         aws.String("expire " + prefix),
		Status:     types.ExpirationStatusEnabled,
		Filter:     &types.LifecycleRuleFilter{Prefix: &prefix},
		Expiration: &types.LifecycleExpiration{Days: &days},
	}
}
