package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// defaultRegion is used when the AWS settings name none. Servers other than Amazon's expect it.
const defaultRegion = "us-east-1"

// A Server is where the requests for a bucket go.
type Server struct {
	// Endpoint is empty for Amazon's.
	Endpoint, Region string
	PathStyle        bool
}

// ServerOf returns the server that NewS3 would use.
func ServerOf(ctx context.Context, access Access) (Server, error) {
	client, err := newClient(ctx, access)
	if err != nil {
		return Server{}, err
	}
	options := client.Options()
	return Server{Endpoint: aws.ToString(options.BaseEndpoint), Region: options.Region, PathStyle: options.UsePathStyle}, nil
}

func newClient(ctx context.Context, access Access) (*s3.Client, error) {
	if err := checkEndpoint(access.Endpoint); err != nil {
		return nil, err
	}
	httpClient := awshttp.NewBuildableClient().WithTransportOptions(limitSilence)
	settings, err := config.LoadDefaultConfig(ctx, config.WithDefaultRegion(defaultRegion), config.WithHTTPClient(httpClient),
		config.WithRegion(access.Region), config.WithSharedConfigProfile(access.Profile))
	if err != nil {
		return nil, fmt.Errorf("cannot read the AWS settings: %w; check the AWS_* variables and ~/.aws", err)
	}
	return s3.NewFromConfig(settings, func(options *s3.Options) {
		options.DisableLogOutputChecksumValidationSkipped = true
		if standard, ok := options.Retryer.(aws.RetryerV2); ok {
			options.Retryer = cutReplyRetryer{standard}
		}
		if access.Endpoint != "" {
			options.BaseEndpoint, options.UsePathStyle = &access.Endpoint, true
		}
		// Over TLS the SDK sends a checksum after the body, in a chunked encoding that not every server knows.
		if options.BaseEndpoint != nil {
			options.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		}
	}), nil
}

// checkEndpoint refuses an S3 endpoint that is neither empty, for Amazon's, nor an HTTP URL.
func checkEndpoint(endpoint string) error {
	address, err := url.Parse(endpoint)
	if endpoint != "" && (err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https") {
		return fmt.Errorf("cannot use S3 endpoint %q: write it as http://HOST:PORT or https://HOST", endpoint)
	}
	return nil
}

// A cutReplyRetryer also asks again for a reply that the SDK reads itself, such as a listing, if it is cut short.
type cutReplyRetryer struct{ aws.RetryerV2 }

func (r cutReplyRetryer) IsErrorRetryable(err error) bool {
	return errors.Is(err, io.ErrUnexpectedEOF) || r.RetryerV2.IsErrorRetryable(err)
}
