"""nginx standing in for Bullhorn: static replies, so that it is never the bottleneck."""

import base64
import itertools
import json
import os

import trustme

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
LARGE, SMALL, HUGE, TENTH, SLOW, ENCODED, UNTAGGED = range(1, 8)  # the files of Candidate/1
SIZES = {
    LARGE: GIB,
    SMALL: 200 * KIB,
    HUGE: 5 * GIB,
    TENTH: GIB // 2,
    SLOW: GIB,
    ENCODED: 768 * MIB,
    UNTAGGED: GIB,
}
# Every other candidate has as many files as its number says, of the size given here.
BATCH, BATCH_FILE_SIZE = 100, 50_000
FILE_SIZE_BY_COUNT = {20: MIB, BATCH: BATCH_FILE_SIZE, 1000: MIB, 10_000: MIB}
_PAGE = 500
_FIRST_LISTED_ID = 100

_SERVER = """
server {{
  listen 127.0.0.1:{port};
  listen 127.0.0.1:{tls_port} ssl;
  ssl_certificate {root}/server.pem; ssl_certificate_key {root}/server.pem;
  ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;
  root {root};
  default_type application/json;
  location ~ ^/(\\w+)/loginInfo$ {{
    return 200 '{{"oauthUrl":"{url}/oauth","restUrl":"{url}/$1"}}';
  }}
  location = /oauth/authorize {{ return 302 {url}/done?code=code; }}
  location = /oauth/token {{ return 200 '{{"access_token":"token"}}'; }}
  {logins}
  location ~ /Candidate/(\\d+)/fileAttachments$ {{
    try_files /lists/$1-$arg_start-$arg_count /lists/$1-0-500 =404;
  }}
  location ~ /CandidateFileAttachment/(\\d+)$ {{ try_files /records/$1 =404; }}
  location ~ /file/Candidate/1/\\d+$ {{ try_files /encoded =404; }}
  location ~ /file/Candidate/1/{slow}/raw$ {{ limit_rate 128m; try_files /files/{large} =404; }}
  location ~ /file/Candidate/1/{untagged}/raw$ {{ etag off; try_files /files/{large} =404; }}
  location ~ /file/Candidate/1/(\\d+)/raw$ {{ try_files /files/$1 =404; }}
  location ~ /file/Candidate/{batch}/\\d+/raw$ {{ try_files /batch/0.pdf =404; }}
  location ~ /raw$ {{ try_files /mebibyte =404; }}
  location / {{ autoindex on; }}
}}
"""
_LOGIN = """
  location = /{name}/login {{
    return 200 '{{"BhRestToken":"t","restUrl":"{url}/rest-services/bench/"}}';
  }}
"""


def origin_server(root, port, tls_port, accounts):
    """`accounts` says where each one's calls go once it has signed in."""
    logins = "".join(_LOGIN.format(name=name, url=url) for name, url in accounts.items())
    files = {"slow": SLOW, "large": LARGE, "untagged": UNTAGGED, "batch": BATCH}
    url = f"http://127.0.0.1:{port}"
    return _SERVER.format(root=root, port=port, tls_port=tls_port, url=url, logins=logins, **files)


def record(candidate, file_id, size):
    return {
        "id": file_id,
        "name": f"Curriculum vitae {file_id}.pdf",
        "description": "Sent with the application",
        "type": "Resume",
        "contentType": "application",
        "contentSubType": "pdf",
        "fileSize": size,
        "dateAdded": 1_700_000_000_000,
        "externalID": "portfolio",
        "isDeleted": False,
        "fileExtension": ".pdf",
        "fileType": "SAMPLE",
        "distribution": "internal",
        "candidate": {"id": candidate},
    }


def write_content(root):
    for folder in ("files", "records", "lists", "batch"):
        (root / folder).mkdir(parents=True)
    authority = trustme.CA()
    authority.cert_pem.write_to_path(root / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        root / "server.pem"
    )
    noise = os.urandom(3 * MIB)
    (root / "mebibyte").write_bytes(noise[:MIB])
    (root / f"files/{SMALL}").write_bytes(noise[: SIZES[SMALL]])
    for number in range(BATCH):
        (root / f"batch/{number}.pdf").write_bytes(noise[:BATCH_FILE_SIZE])
    with (root / f"files/{LARGE}").open("wb") as file:
        file.writelines([noise[:MIB]] * (GIB // MIB))
    for sparse in (HUGE, TENTH):
        with (root / f"files/{sparse}").open("wb") as file:
            file.truncate(SIZES[sparse])
    with (root / "encoded").open("wb") as file:
        digits = [base64.b64encode(noise)] * (SIZES[ENCODED] // len(noise))
        file.writelines([b'{"File":{"fileContent":"', *digits, b'"}}'])
    for file_id, size in SIZES.items():
        (root / f"records/{file_id}").write_text(json.dumps({"data": record(1, file_id, size)}))
    for total, size in FILE_SIZE_BY_COUNT.items():
        rows = [record(total, _FIRST_LISTED_ID + index, size) for index in range(total)]
        # Each page may overlap the one before it by a row.
        pages = range(total // _PAGE + 1)
        starts = {page * _PAGE - overlaps for page in pages for overlaps in range(page + 1)}
        for start, count in itertools.product(starts, (10, _PAGE)):
            page = {"total": total, "data": rows[start : start + count]}
            (root / f"lists/{total}-{start}-{count}").write_text(json.dumps(page))
    os.sync()  # or the write-back would run during the first rounds
