"""The pages behind signed URLs: the upload form, its result, or a refusal."""
