package httpapi

var observationRoutes []route
