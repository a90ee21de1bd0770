"""A pipe into buckets, beside rclone uploading the finished pieces. It needs `.ci/with-servers`."""

import os

from measure import Job, alternate, at_most, shell


def buckets(rounds: int) -> None:
    endpoint, bucket, key, secret = (
        os.environ[f"TERCET_TEST_S3_{name}"]
        for name in ("ENDPOINT", "BUCKET_A", "KEY_A", "SECRET_A")
    )
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(
        AWS_ENDPOINT_URL=endpoint,
        AWS_ALLOW_HTTP="true",
        AWS_ACCESS_KEY_ID=key,
        AWS_SECRET_ACCESS_KEY=secret,
        RCLONE_CONFIG="/dev/null",
        RCLONE_S3_PROVIDER="SeaweedFS",
        RCLONE_S3_ENDPOINT=endpoint,
        RCLONE_S3_ACCESS_KEY_ID=key,
        RCLONE_S3_SECRET_ACCESS_KEY=secret,
        RCLONE_S3_NO_CHECK_BUCKET="true",
    )
    shell("head -c 4000M /dev/urandom > data; tercet pack -q - --need 3 --parity 1 -o p < data")
    places = " ".join(f"-o s3://{bucket}/bench/{piece}" for piece in range(4))
    clear = f"rclone delete :s3:{bucket}/bench"
    jobs = {
        "tercet": Job(f"cat data | tercet pack - --need 3 {places}", "cat data > /dev/null", clear),
        "rclone copy": Job(f"rclone copy p :s3:{bucket}/bench", "cat p/* > /dev/null", clear),
    }
    costs = alternate(jobs, min(rounds, 2))
    at_most(
        "buckets: pack / rclone copy", costs["tercet"].seconds / costs["rclone copy"].seconds, 1.3
    )
    at_most("buckets: peak MiB", costs["tercet"].peak_mib, 400)
