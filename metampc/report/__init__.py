"""Pictures of controllers and studies, and the one HTML page that holds them."""
