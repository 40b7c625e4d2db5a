"""What happens around a solve."""
